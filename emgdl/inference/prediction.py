"""A model's result for a recording."""

from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from emgdl.evaluation.conformal import possible_classes
from emgdl.evaluation.voting import at_threshold
from emgdl.normal_values.values import Comparison
from emgdl.quality.stretches import Stretch
from emgdl.utils.healthy import healthy_among


@dataclass(frozen=True, eq=False)
class Prediction:
    """The call for one recording, or for one person.

    Attributes:
        label: The class, or None when the model declines.
        probabilities: By class. It is empty for a declined recording.
        reason: Why there is no label.
        warnings: What to bear in mind about the recording or the model. Each is a `Notice`.
        start_s: (windows,) the start of each window, in seconds.
        window_probabilities: (windows, classes).
        stretches: The parts of the recording, each with its `start_s`, `stop_s` and `kind`,
            whether it was `used`, and if not, the `reason`.
        unfamiliar: Whether it is unlike the model's training recordings.
        measures: With normal values, each measure's `name`, `value`, normal `low` and `high`, and
            its `support` for the call as a log odds.
        without_normals: With normal values, the probabilities that it would have had without them.
        normals_effect: With normal values, what they changed, in words.
        doubted: For several recordings, whether something besides the probabilities makes the call
            uncertain, such as sites that disagree. The warnings say what.
        threshold: If the model has an operating point, the probability of being abnormal from which
            the call is a disease.
        limits: For each class, the probability from which it is possible, if the model has them.
        unusual_recorder: Whether its band or resolution lies outside the training recordings'.
        digest: Of one recording's signal, by which `Predictor.pool` counts it once.
    """

    label: str | None
    probabilities: dict[str, float]
    reason: str | None = None
    warnings: list[str] = field(default_factory=list)
    start_s: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)
    window_probabilities: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    stretches: list[Stretch] = field(default_factory=list, repr=False)
    unfamiliar: bool = False
    measures: list[Comparison] = field(default_factory=list, repr=False)
    without_normals: dict[str, float] = field(default_factory=dict, repr=False)
    normals_effect: str | None = field(default=None, repr=False)
    doubted: bool = field(default=False, repr=False)
    threshold: float | None = field(default=None, repr=False)
    limits: list[float] | None = field(default=None, repr=False)
    unusual_recorder: bool = field(default=False, repr=False)
    digest: str = field(default="", repr=False)

    @property
    def possible(self) -> list[str]:
        """The classes that cannot be ruled out, the likeliest first.

        For a signal that is unlike the training recordings, none can. Without `limits`, they are
        those that are more than half as likely as the call.
        """
        ranked = sorted(self.probabilities, key=lambda name: -self.probabilities[name])
        if self.unfamiliar or self.unusual_recorder:
            return ranked
        return [name for name in ranked if name in self._possible_by_probability()]

    @property
    def is_close(self) -> bool:
        """Whether the probabilities leave another class possible."""
        return bool(self.label) and len(self._possible_by_probability()) > 1

    @property
    def uncertain(self) -> bool:
        """Whether another class is possible, or the call is doubted."""
        return self.label is not None and (len(self.possible) > 1 or self.doubted)

    def _possible_by_probability(self) -> set[str]:
        classes, probabilities = [*self.probabilities], np.array([*self.probabilities.values()])
        if not classes:
            return set()
        scores = at_threshold(probabilities, healthy_among(classes), self.threshold)
        return set(compress(classes, possible_classes(probabilities, scores, self.limits)))
