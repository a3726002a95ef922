"""`emgdl predict`."""

import json

from emgdl.cli.exits import complain
from emgdl.errors import EmgdlError
from emgdl.evaluation.tables import aligned
from emgdl.inference.predictor import Prediction, Predictor
from emgdl.io import ReadOptions, read


def classify(
    predictor: Predictor, files: list[str], options: ReadOptions, *, as_json: bool
) -> bool:
    """Print a result per file, going on past bad ones. Return whether all could be read."""
    results = []
    for file in files:
        try:
            result = predictor.predict(read(file, *options))
        except EmgdlError as error:
            complain(error)
            continue
        results.append((file, result))
        if as_json:
            print(_json(file, result), flush=True)
    if results and not as_json:
        print(_table(results, predictor.classes))
    return len(results) == len(files)


def _json(file: str, result: Prediction) -> str:
    keys = ("label", "probabilities", "reason", "warnings")
    return json.dumps({"file": file} | {key: getattr(result, key) for key in keys})


def _table(results: list[tuple[str, Prediction]], classes: list[str]) -> str:
    rows, notes = [["file", "call", *classes]], []
    for file, result in results:
        shares = [f"{share:.2f}" for share in result.probabilities.values()] or ["-"] * len(classes)
        rows.append([file, result.label or "declined", *shares])
        notes += [f"{file}: {note}" for note in [result.reason, *result.warnings] if note]
    return "\n".join([aligned(rows), "", *notes] if notes else [aligned(rows)])
