"""Making sure that a run resumes on the data that it started with."""

import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from emgdl.checkpoint.named import checkpoint_path
from emgdl.cohorts.checks import RecordInfo
from emgdl.data.index import WindowIndex
from emgdl.data.splits import TEST
from emgdl.errors import listing
from emgdl.evaluation.run_files import Metrics
from emgdl.models.pretrained import read_state
from emgdl.pipeline.part_state import state_digest
from emgdl.settings import Settings
from emgdl.training.fold import FoldResult
from emgdl.training.metrics import short_digest
from emgdl.training.run_folder import INPUTS, PROGRESS, FolderError
from emgdl.training.weights_file import weights_file
from emgdl.utils import storage

CANNOT_CHECK = (
    "The list of the records that this run started with is missing. "
    "It cannot be checked in full that they are still the same."
)


def check_progress(folder: Path) -> None:
    """Refuse a damaged file of the run's progress, and say how to go on without it."""
    for file in sorted((folder / PROGRESS).glob("[!.]*")):
        if file.suffix in (".json", ".pt", ".ckpt") and not _is_intact(file):
            raise FolderError(
                f"{file} is damaged. Delete that file first. "
                "The run can then be resumed, and repeats the work that the file held."
            )


def _is_intact(file: Path) -> bool:
    try:
        if file.suffix == ".json":
            return isinstance(json.loads(file.read_bytes()), dict)
        with zipfile.ZipFile(file) as archive:
            return archive.testzip() is None
    except (zipfile.BadZipFile, EOFError, OSError, RuntimeError, ValueError):
        return False


def check_inputs(
    folder: Path, now: dict[str, Any], *, keep: bool, index: WindowIndex | None = None
) -> list[str]:
    """Refuse to go on with other inputs, and `keep` those of a new run. Return any warnings."""
    file = folder / INPUTS
    if not any((folder / PROGRESS).glob("fold*")):
        if keep:
            storage.write(file, json.dumps(now))
        return []
    if file.is_file():
        changes = _changes(json.loads(file.read_text("utf-8")), now)
    else:
        changes = _moved_folds(folder, index) if index else []
    if changes:
        raise FolderError(
            f"The data have changed since the run in {folder} started: {'; '.join(changes)}. "
            "Its folds would leak into each other. Restore the data, or start a new run."
        )
    return [] if file.is_file() else [CANNOT_CHECK]


def check_finished(folder: Path, metrics: Metrics, infos: list[RecordInfo]) -> None:
    """Refuse to give a finished run's results for other records than it had."""
    before, digest = metrics["data"], records_digest(infos)
    if before["records"] != len(infos) or before.get("records_digest", digest) != digest:
        raise FolderError(
            f"The records, their subjects or their labels have changed since the run in {folder} "
            f"finished. It had {before['records']} records, and there are {len(infos)} now. "
            "Restore the data, or repeat its command with overwrite=true in place of resume."
        )


def records_digest(infos: list[RecordInfo]) -> str:
    """Equal for the same signals under the same names, subjects and labels, in any order."""
    return short_digest(sorted(inputs_of(infos, b"", None)["records"].items()))


def records_with_windows(index: WindowIndex) -> list[RecordInfo]:
    names = set(index.own_windows["record"])
    return [info for info in index.unaltered_records if info.record.name in names]


def classifier_inputs(index: WindowIndex, settings: Settings) -> dict[str, Any]:
    init = settings["init"] and checkpoint_path(str(settings["init"])).read_bytes()
    if file := weights_file(settings):
        init = state_digest(read_state(file)).encode()
    return inputs_of(index.records, index.parts.astype(np.int8).tobytes(), init)


def split_digest(index: WindowIndex) -> str:
    """Equal for the same records in the same order, windows and parts."""
    return short_digest(inputs_of(index.records, index.parts.astype(np.int8).tobytes(), None))


def inputs_of(infos: list[RecordInfo], split: bytes, init: bytes | None) -> dict[str, Any]:
    records = {
        info.record.name: {
            "subject": info.record.subject,
            "label": info.record.label,
            "signal": [info.digest, info.fs],
        }
        for info in infos
    }
    return {
        "records": records,
        "split": hashlib.sha256(split).hexdigest(),
        "init": hashlib.sha256(init).hexdigest() if init else None,
    }


def _changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    old, new = before["records"], now["records"]
    kinds = {"added": new.keys() - old.keys(), "removed or unusable": old.keys() - new.keys()}
    for fact in ("subject", "label", "signal"):
        both = old.keys() & new.keys()
        kinds[f"another {fact} in"] = {name for name in both if old[name][fact] != new[name][fact]}
    changes = [f"{kind} {listing(sorted(names), 5)}" for kind, names in kinds.items() if names]
    if not changes and (list(old) != list(new) or before["split"] != now["split"]):
        changes.append("the records come in another order, or give other windows")
    if (before["init"] or None) != now["init"]:
        changes.append("the init checkpoint, model.weights or noise.rest is another")
    return changes


def _moved_folds(folder: Path, index: WindowIndex) -> list[str]:
    """Without a list of the inputs, the finished folds still say which windows they tested."""
    changes = []
    for fold in range(index.split.folds):
        saved = folder / PROGRESS / f"fold{fold}.pt"
        tested = FoldResult.load(saved).test.row.numpy() if saved.exists() else None
        if tested is not None and not np.array_equal(tested, index.rows(fold, TEST)):
            changes.append(f"fold {fold} would test other windows")
    return changes
