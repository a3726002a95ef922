"""What a Predictor may ask of a model, beyond `Classifier.assess`. Each capability is optional."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from torch import Tensor

from emgdl.settings import Settings

# Under this key, `fit_normals` may give the controls' mean probabilities at the gain that makes
# them look healthiest. Patients who were given as controls look ill at every gain.
HEALTHIEST = "healthiest"


class Assessment(NamedTuple):
    """What `Classifier.assess` returns.

    Attributes:
        probabilities: (windows, classes), calibrated.
        unfamiliar: (windows,) whether each is out of the training distribution.
    """

    probabilities: Tensor
    unfamiliar: Tensor


class Control(NamedTuple):
    """One screened and cleaned recording of a healthy person.

    Attributes:
        person: A number that is the same for one person's recordings.
        signal: (windows, time) in mV.
        features: (windows, features), not scaled.
    """

    person: int
    signal: Tensor
    features: Tensor


@runtime_checkable
class TakesNormals(Protocol):
    """A model that can classify against a laboratory's healthy people."""

    @property
    def normals_kind(self) -> str | None:
        """A name that ties a file of normal values to such models. None if it cannot take any."""

    def fit_normals(self, controls: Sequence[Control]) -> Settings:
        """Plain values for the file. `assess` later receives them in its `normals`."""


@runtime_checkable
class HasMeasures(Protocol):
    """A model whose normal values include named measures, which results list beside their ranges.

    Its `normals` then also hold each measure's geometric mean, under the measure's name.
    """

    def measure_spreads(self) -> dict[str, float]:
        """By name, the SD of each measure's log between the records of one class."""

    def log_measures(self, signal: Tensor, features: Tensor) -> Tensor:
        """(windows, measures), in the order of `measure_spreads`."""

    def measure_evidence(self, log_measures: Tensor, normals: Settings) -> Tensor:
        """(batch, measures) -> (batch, classes, measures): each one's share of the logits."""


@runtime_checkable
class Embeds(Protocol):
    """A model with an inner representation, which `Predictor.embed` returns."""

    def embed_windows(self, signal: Tensor, features: Tensor) -> Tensor:
        """(windows, width): what its last layer reads. The features are not yet scaled."""


@runtime_checkable
class DescribesNormals(Protocol):
    def describe_normals(self, normals: Sequence[Settings]) -> str:
        """A sentence on what these values, one set for each model of an ensemble, do to a call."""


def normals_kind_of(model: object) -> str | None:
    return model.normals_kind if isinstance(model, TakesNormals) else None


def shared_normals_kind(models: Sequence[object]) -> str | None:
    """Folds can differ in it, as when only one cohort has every class."""
    kinds = {normals_kind_of(model) for model in models}
    return kinds.pop() if len(kinds) == 1 else None


NEEDS_NORMALS_MODEL = (
    "This model cannot use normal values. They need a class named healthy or normal, and a model "
    "that reads windows of 0.25 s or more, or another model that provides TakesNormals. Use the "
    "shipped model, or train one of those."
)
