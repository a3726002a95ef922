"""What a run prints when it ends."""

import shlex
from pathlib import Path

from emgdl.errors import listing
from emgdl.evaluation.voting import LEVELS
from emgdl.settings import Settings

MOST_SKIPPED = 10


def summary(metrics: Settings, folder: Path) -> str:
    data, split = metrics["data"], metrics["split"]
    place = shlex.quote(str(folder))
    folds = f", {split['folds']} folds" if split["folds"] > 1 else ""
    lines = [
        f"Data     {data['name']}: {data['subjects']} subjects, {data['records']} records "
        f"({listing(metrics['classes'])})",
        f"Split    by {split['by']}{folds}, seed {split['seed']}",
        "",
        f"{'Test':9}{'n':>7}  {'accuracy':>8}  balanced accuracy",
        *(_row(level, metrics[level]) for level in LEVELS),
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
            f"Run      {folder}",
            f"Inspect  tensorboard --logdir {place}",
            f"Use      emgdl predict FILE --checkpoint {shlex.quote(str(folder / 'model.ckpt'))}",
        ]
    )


def _row(level: str, scores: Settings) -> str:
    return (
        f"{level:9}{scores['n']:7,}  {scores['accuracy']:8.3f}  {scores['balanced_accuracy']:.3f}"
    )
