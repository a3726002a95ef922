"""An operating point: the threshold of abnormal against healthy that a study asks for."""

import math
from dataclasses import dataclass
from typing import Annotated, TypedDict

import numpy as np
from pydantic import Field

from emgdl.errors import require
from emgdl.evaluation.voting import Calls
from emgdl.utils.healthy import HEALTHY, healthy_among

Target = Annotated[float, Field(gt=0, le=1)]
MARGIN = 1e-6  # keeps a threshold away from 0 and 1


class OperatingPoint(TypedDict):
    measure: str  # "sensitivity" or "specificity"
    target: float
    threshold: float  # of the probability of being abnormal


@dataclass(frozen=True, kw_only=True)
class Decision:
    """conf/train.yaml explains the settings, under `decision`."""

    sensitivity: Target | None = None
    specificity: Target | None = None

    def __post_init__(self) -> None:
        require(
            not (self.sensitivity and self.specificity),
            "One threshold cannot set decision.sensitivity and decision.specificity. Drop one.",
        )

    @property
    def measure(self) -> str:
        return "sensitivity" if self.sensitivity else "specificity"

    @property
    def target(self) -> float:
        """0 if none was asked for."""
        return self.sensitivity or self.specificity or 0

    def check(self, classes: list[str], vote: str, *, validates: bool) -> None:
        if not self.target:
            return
        key = f"decision.{self.measure}"
        require(
            healthy_among(classes) is not None,
            f"{key} needs a class named {' or '.join(HEALTHY)}. Rename that class, or set "
            f"{key}=null.",
        )
        require(
            validates,
            f"{key} is fitted on validation subjects, and this run has none. Add some, or set "
            f"{key}=null.",
        )
        require(vote == "mean", f"{key} is a threshold on the mean probability. Drop vote={vote}.")

    def point(self, threshold: float) -> OperatingPoint:
        return OperatingPoint(measure=self.measure, target=self.target, threshold=threshold)

    def threshold(self, records: Calls) -> float:
        """The one that just reaches the target in these records, halfway to the next record."""
        abnormal = 1 - records.probabilities[:, records.healthy]
        scores = -abnormal if self.sensitivity else abnormal  # the low ones are called rightly
        own = np.sort(scores[self._counted(records)])
        require(len(own), f"No validation record can measure decision.{self.measure}. Add data.")
        last = own[math.ceil(self.target * len(own) - 1e-9) - 1]
        following = scores[scores > last].min(initial=0.0 if self.sensitivity else 1.0)
        return float(np.clip(abs(last + following) / 2, MARGIN, 1 - MARGIN))

    def warnings(self, validations: list[Calls]) -> list[str]:
        """With fewer than 1 / (1 - target) subjects, not one of them may be missed."""
        count = min(len(set(records.subject[self._counted(records)])) for records in validations)
        if self.target < 1 and count >= (needed := math.ceil(1 / (1 - self.target) - 1e-9)):
            return []
        kind = "abnormal" if self.sensitivity else "healthy"
        remedy = "Lower it."
        if self.target < 1:
            remedy = f"It needs at least {needed}, so raise split.val_fraction, or add data."
        return [
            f"decision.{self.measure}={self.target:g} rests on too few validation subjects: "
            f"{count} {kind}. New patients may fall well short of it. {remedy}"
        ]

    def _counted(self, records: Calls) -> np.ndarray:
        return (records.label != records.healthy) == bool(self.sensitivity)


def described(point: OperatingPoint) -> str:
    return (
        f"A recording is called abnormal from a probability of {point['threshold']:.2f} on, which "
        f"was set on validation subjects for a {point['measure']} of {point['target']:g}."
    )
