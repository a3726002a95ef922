"""What a run prints when it ends."""

from pathlib import Path
from typing import Any, cast

from emgdl.errors import listing
from emgdl.evaluation.conformal import CONFORMAL, MIN_PEOPLE
from emgdl.evaluation.decision import described
from emgdl.evaluation.run_files import Metrics, Scores
from emgdl.evaluation.voting import LEVELS
from emgdl.reports.shell import command
from emgdl.reports.tables import aligned, score_cell

MOST_SKIPPED = 10


def reported(metrics: Metrics) -> tuple[str, Metrics]:
    """The part that is reported, and the metrics with its scores in the place of the test's."""
    if "untested" not in metrics:
        return "test", metrics
    members = {name: own | own["validation"] for name, own in metrics.get("members", {}).items()}
    return "validation", cast(
        Metrics, {**metrics, **(metrics["validation"] or {}), "members": members}
    )


def summary(metrics: Metrics, folder: Path, *, trust: bool = False) -> str:
    part, metrics = reported(metrics)
    use = command(folder / "model.ckpt", *(["--trust"] if trust else []))
    data, split = metrics["data"], metrics["split"]
    folds = f", {split['folds']} folds" if split["folds"] > 1 else ""
    lines = [
        f"Data     {data['name']}: {data['subjects']} subjects, {data['records']} records "
        f"({listing(metrics['classes'])})",
        f"Model    {metrics['evaluated']}"
        if "evaluated" in metrics
        else f"Split    by {split['by']}{folds}, seed {split['seed']}",
        f"Device   {metrics['device']}",
        *_init(metrics.get("init")),
        "",
        aligned(
            [
                [part.capitalize(), "n", "accuracy", "balanced accuracy"],
                *(_row(k, metrics[k]) for k in LEVELS),
            ]
        ),
        _chance(metrics["record"], part),
        *(["", aligned(by_fold), ""] if (by_fold := fold_table(metrics)) else []),
        *(["", aligned(members), ""] if (members := member_table(metrics)) else []),
        on_declined(metrics),
        *on_sure_calls(metrics),
        *filter(None, [on_decision(metrics, part)]),
        "",
        *(f"Warning  {warning}" for warning in metrics["warnings"]),
    ]
    if skipped := list(data["skipped"].values()):
        lines.append(f"Skipped  {len(skipped)} records (all are in metrics.json):")
        lines += [f"         {cause}" for cause in skipped[:MOST_SKIPPED]]
    if noticed := data["noticed"]:
        name, (first, *_) = next(iter(noticed.items()))
        lines.append(
            f"Noticed  warnings on {len(noticed)} records (in metrics.json), e.g. {name}: {first}"
        )
    lines.append(f"Run      {folder} (open report.html)")
    if "evaluated" not in metrics:
        lines.append(f"Inspect  {command('tensorboard', '--logdir', folder)}")
        lines.append(f"Use      emgdl predict FILE --checkpoint {use}")
    if "untested" in metrics:
        lines.append(f"Test     emgdl evaluate {command(folder, *(['--trust'] if trust else []))}")
    return "\n".join(lines)


def fold_table(metrics: Metrics) -> list[list[str]]:
    """What each fold left out and chose, if the run has either."""
    rows = []
    for k, fold in enumerate(metrics["folds"]):
        row = {"Fold": str(k)}
        if "left_out" in fold:
            row["left out"] = fold["left_out"]
        if scores := fold.get("record"):
            row["subjects"] = str(scores["subjects"])
            row["balanced accuracy per record"] = score_cell(scores, "balanced_accuracy")
        if choice := fold.get("choice"):
            row["chose"] = ", ".join(f"{key}={value}" for key, value in choice.items())
        rows.append(row)
    header = list(dict.fromkeys(title for row in rows for title in row))
    return [header, *([row.get(t, "") for t in header] for row in rows)] if len(header) > 1 else []


def member_table(metrics: Metrics) -> list[list[str]]:
    """Each member's balanced accuracy alone, if the model has several."""
    levels = ("record", "subject")
    rows = [
        [name, f"{own['share']:.2f}", *(_row(level, own[level])[-1] for level in levels)]
        for name, own in metrics.get("members", {}).items()
    ]
    header = ["Member alone", "share", *(f"balanced accuracy per {level}" for level in levels)]
    return [header, *rows] if rows else []


def on_declined(metrics: Metrics) -> str:
    if "untested" in metrics:
        return "The test part is not scored. The model was chosen and calibrated on these subjects."
    declined = metrics["declined"]
    if "evaluated" not in metrics:
        return f"All test records are scored; predict would decline {declined['share']:.1%}."
    return (
        f"The model declined {len(declined['records'])} of {metrics['record']['n']} records. Those "
        "count as wrong calls, and are left out of the measures of the probabilities."
    )


def on_sure_calls(metrics: Metrics) -> list[str]:
    if not (figures := metrics.get("sure_calls")):
        return []
    wrong = figures["wrong_when_sure"]
    shares = [f"{name} {x:.0%}" for name, x in figures["coverage"].items() if x is not None]
    lines = [
        f"{figures['sure_share']:.0%} of the records' calls are sure"
        + ("." if wrong is None else f", and {wrong:.0%} of those are wrong."),
        f"The true class is among the possible ones for: {', '.join(shares)}.",
    ]
    if figures["rule"] != CONFORMAL:
        lines.append(
            f"A 95% guarantee needs {MIN_PEOPLE} people of each class to calibrate on. Without it, "
            "a sure call is twice as likely as the next."
        )
    return lines


def on_decision(metrics: Metrics, part: str) -> str | None:
    point: Any = metrics.get("decision")
    if not point:
        return None
    scores = metrics["record"]["abnormal"]
    return (
        f"{described(point)} The {part} records reached a sensitivity of "
        f"{score_cell(scores, 'sensitivity', 2)} and a specificity of "
        f"{score_cell(scores, 'specificity', 2)}."
    )


def _init(tensors: dict[str, list[str]] | None) -> list[str]:
    if not tensors:
        return []

    def layers(names: list[str]) -> str:
        return listing(dict.fromkeys(_layer_of(name) for name in names))

    new = f"; {len(tensors['new'])} start anew ({layers(tensors['new'])})" if tensors["new"] else ""
    return [f"Init     loaded {len(tensors['loaded'])} tensors ({layers(tensors['loaded'])}){new}"]


def _layer_of(tensor: str) -> str:
    return tensor.removeprefix("members.").removeprefix("network.").partition(".")[0]


def _row(level: str, scores: Scores) -> list[str]:
    cells = [score_cell(scores, name) for name in ("accuracy", "balanced_accuracy")]
    return [level, f"{scores['n']:,}", *cells]


def _chance(scores: Scores, part: str) -> str:
    bounds = "brackets hold 95% intervals" if scores["intervals"] else "too few for an interval"
    chance = scores["chance"]["balanced_accuracy"]
    return f"{scores['subjects']} {part} subjects; {bounds}. Chance is {chance:.2f} balanced."
