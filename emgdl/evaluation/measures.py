"""The measures that `compare` and `table` take, by the names that users give them."""

from typing import NamedTuple

from emgdl.errors import listing, require
from emgdl.settings import nearest
from emgdl.utils.healthy import healthy_among


class Measure(NamedTuple):
    key: str  # in `Tally.scores`
    title: str
    better: int = 1  # 1 if higher is better, -1 if lower is, and 0 if it cannot be ranked

    @property
    def needs_probabilities(self) -> bool:
        return any(word in self.key for word in ("auroc", "precision", "brier", "calibration"))


OF_CLASSES = {
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "ppv": "PPV",
    "npv": "NPV",
    "auroc": "AUROC",
    "average_precision": "Average precision",
}
OF_ABNORMAL = OF_CLASSES | {
    "brier": "Brier score",
    "calibration_slope": "Calibration slope",
    "calibration_intercept": "Calibration intercept",
}
_OVERALL = {
    "balanced_accuracy": Measure("balanced_accuracy", "Balanced accuracy"),
    "accuracy": Measure("accuracy", "Accuracy"),
    "macro_f1": Measure("macro_f1", "Macro F1"),
    "mcc": Measure("mcc", "MCC"),
    "auroc": Measure("macro_auroc", "Macro AUROC"),
    "average_precision": Measure("macro_average_precision", "Macro average precision"),
    "brier": Measure("brier", "Brier score", -1),
}


def measure_named(name: str, classes: list[str]) -> Measure:
    """Such as "accuracy" or "ppv/myopathy". A plain "sensitivity" is that for any disease."""
    valid = dict(_OVERALL)
    if healthy_among(classes) is not None:
        for key, title in OF_ABNORMAL.items():
            better = {"brier": -1, "calibration": 0}.get(key.partition("_")[0], 1)
            measure = Measure(f"{key}/abnormal", f"{title}, abnormal against healthy", better)
            valid[measure.key] = measure
            valid.setdefault(key, measure)
    for k, label in enumerate(classes):
        for key, title in OF_CLASSES.items():
            valid[f"{key}/{label}"] = Measure(f"{key}/{k}", f"{title}, {label}")
    name = str(name).strip().removeprefix("macro_") if name != "macro_f1" else name
    require(
        name in valid,
        f"metric={name} is not valid for the classes {listing(classes)}.{nearest(name, valid)} "
        f"Choose from {listing((key for key in valid if '/' not in key), 20)}, or name one class, "
        f"as in sensitivity/{classes[-1]}.",
    )
    return valid[name]
