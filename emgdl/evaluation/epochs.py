"""The scores of one pass over a part, as a model logs them."""

import math
from typing import NamedTuple

import pandas as pd
import torch
from torch import Tensor
from torch.nn import functional as F
from torchmetrics import Metric
from torchmetrics.functional.classification import binary_auroc

from emgdl.evaluation.metrics import confusion, rates
from emgdl.evaluation.tally import HEADLINE
from emgdl.evaluation.voting import Calls, Rule, pool


class Outputs(NamedTuple):
    row: Tensor  # (windows,) in the table of windows, ascending
    logits: Tensor  # (windows, classes)


class WindowLogits(Metric):
    """Gathers logits from all batches and processes. A window that comes twice counts once."""

    full_state_update = False
    total: Tensor
    count: Tensor

    def __init__(self, windows: int, classes: int) -> None:
        super().__init__()
        self.add_state("total", torch.zeros(windows, classes), dist_reduce_fx="sum")
        self.add_state("count", torch.zeros(windows), dist_reduce_fx="sum")

    def update(self, row: Tensor, logits: Tensor) -> None:
        self.total.index_add_(0, row, logits.float())
        self.count.index_add_(0, row, torch.ones_like(row, dtype=self.count.dtype))

    def compute(self) -> list[Tensor]:
        return [self.total, self.count]

    def outputs(self) -> Outputs:
        total, count = (values.cpu() for values in self.compute())
        total, count = total.view_as(self.total), count.view_as(self.count)
        row = count.nonzero()[:, 0]
        return Outputs(row, total[row] / count[row, None])


def balanced_loss(windows: pd.DataFrame, logits: Tensor) -> float:
    """The cross-entropy, with every class counting alike."""
    label = torch.tensor(windows["label"].to_numpy())
    weight = 1 / label.bincount(minlength=logits.shape[1]).clamp(min=1)
    return float(F.cross_entropy(logits, label, weight))


def level_scores(
    windows: pd.DataFrame, probabilities: Tensor, rule: Rule, classes: list[str]
) -> dict[str, float]:
    """The headline metrics and MCC, under keys such as "record/balanced_accuracy"."""
    scores: dict[str, float] = {}
    for level, calls in pool(windows, probabilities.double().numpy(), rule).items():
        overall, _ = rates(confusion(calls))
        scores |= {f"{level}/{name}": float(overall[name]) for name in HEADLINE}
        if not math.isnan(overall["mcc"]):
            scores[f"{level}/mcc"] = float(overall["mcc"])
        if level == "record":
            scores |= _class_scores(calls, classes)
    return scores


def _class_scores(calls: Calls, classes: list[str]) -> dict[str, float]:
    """Each class's recall, and the mean AUROC. What is undefined in this part is left out."""
    label = torch.tensor(calls.label)
    present = label.unique().tolist()
    scores = {
        f"record/recall/{classes[k]}": float((calls.call[calls.label == k] == k).mean())
        for k in present
    }
    if len(present) > 1:
        probabilities = torch.tensor(calls.probabilities).clamp(0, 1)
        areas = [binary_auroc(probabilities[:, k], label == k) for k in present]
        scores["record/macro_auroc"] = float(torch.stack(areas).mean())
    return scores
