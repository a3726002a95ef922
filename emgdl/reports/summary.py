"""What a run prints when it ends."""

from pathlib import Path

from emgdl.errors import listing
from emgdl.evaluation.run_files import Metrics, Scores
from emgdl.evaluation.voting import LEVELS
from emgdl.reports.shell import command
from emgdl.reports.tables import aligned, with_interval

MOST_SKIPPED = 10


def summary(metrics: Metrics, folder: Path, *, trust: bool = False) -> str:
    use = command(folder / "model.ckpt", *(["--trust"] if trust else []))
    data, split = metrics["data"], metrics["split"]
    folds = f", {split['folds']} folds" if split["folds"] > 1 else ""
    lines = [
        f"Data     {data['name']}: {data['subjects']} subjects, {data['records']} records "
        f"({listing(metrics['classes'])})",
        f"Split    by {split['by']}{folds}, seed {split['seed']}",
        f"Device   {metrics['device']}",
        *_init(metrics.get("init")),
        "",
        aligned(
            [["Test", "n", "accuracy", "balanced accuracy"], *(_row(k, metrics[k]) for k in LEVELS)]
        ),
        _chance(metrics["record"]),
        f"All test records are scored; predict would decline {metrics['declined']['share']:.1%}.",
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
    return "\n".join(
        [
            *lines,
            f"Run      {folder} (open report.html)",
            f"Inspect  {command('tensorboard', '--logdir', folder)}",
            f"Use      emgdl predict FILE --checkpoint {use}",
        ]
    )


def _init(tensors: dict[str, list[str]] | None) -> list[str]:
    if not tensors:
        return []

    def layers(names: list[str]) -> str:
        return listing(dict.fromkeys(name.partition(".")[0] for name in names))

    new = f"; {len(tensors['new'])} start anew ({layers(tensors['new'])})" if tensors["new"] else ""
    return [f"Init     loaded {len(tensors['loaded'])} tensors ({layers(tensors['loaded'])}){new}"]


def _row(level: str, scores: Scores) -> list[str]:
    names, bounds = ("accuracy", "balanced_accuracy"), scores["intervals"] or {}
    return [level, f"{scores['n']:,}", *(with_interval(scores[n], bounds.get(n)) for n in names)]


def _chance(scores: Scores) -> str:
    bounds = "brackets hold 95% intervals" if scores["intervals"] else "too few for an interval"
    chance = scores["chance"]["balanced_accuracy"]
    return f"{scores['subjects']} test subjects; {bounds}. Chance is {chance:.2f} balanced."
