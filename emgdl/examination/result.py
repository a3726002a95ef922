"""The result of an examination: a patient, the muscles, and the sites in each."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from emgdl.examination.opinion import Finding, Opinion
from emgdl.examination.units import counts_toward_means
from emgdl.inference.prediction import Prediction
from emgdl.motor_units.result import MEASURES, Decomposition
from emgdl.recording import Recording
from emgdl.recording.details import Details

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Site:
    """One recording of a muscle.

    Attributes:
        name: The file's name, without its folders.
        recording: Its signal, under that name.
        prediction: The network's call.
        decomposition: Its motor units, or None if its sampling rate is too low.
        cloud: (epochs, 2) the turns per second and the mV per turn of each quarter of a second.
    """

    name: str
    recording: Recording = field(repr=False)
    prediction: Prediction
    decomposition: Decomposition | None = field(repr=False)
    cloud: np.ndarray = field(repr=False)


@dataclass(frozen=True, eq=False)
class Muscle:
    """One muscle of a patient.

    Attributes:
        name: Such as "left biceps", or "unnamed muscle". In a conflict, it is such as
            "left biceps (side in doubt)" or "left biceps or right biceps".
        details: Its muscle, side and needle, where they are known.
        prediction: The network's call over its sites. It is uncertain if the units contradict it.
        contradicts: Whether the units' finding contradicts the network's call.
        sites: Its recordings without copies, each with its `name`, `prediction`, `decomposition`
            and `cloud`.
        opinion: The `reason` for the finding, the `measures` beside their limits, and the `cloud`.
        notes: The warnings that concern this muscle alone.
        uncertain_by_itself: Whether the call is uncertain whatever the units show.
    """

    name: str
    details: Details
    prediction: Prediction
    contradicts: bool
    sites: list[Site] = field(repr=False)
    opinion: Opinion = field(repr=False)
    notes: list[str] = field(default_factory=list, repr=False)
    uncertain_by_itself: bool = field(default=False, repr=False)

    @property
    def finding(self) -> Finding | None:
        """By its units and cloud alone: "normal", "myopathic", "neurogenic" or None."""
        return self.opinion.finding

    def table(self) -> "pd.DataFrame":
        """A row per unit: its site, its number there, its measures, and whether it is counted."""
        import pandas as pd

        rows = [
            {"site": site.name, "unit": number, "firings": len(unit.firings_s)}
            | unit.measures()
            | {"counted": counts_toward_means(unit)}
            for site in self.sites
            if site.decomposition
            for number, unit in enumerate(site.decomposition.units, 1)
        ]
        return pd.DataFrame(rows, columns=["site", "unit", "firings", *MEASURES, "counted"])


@dataclass(frozen=True, eq=False)
class Examination:
    """One patient's result. Get one from `emgdl.examine`.

    Attributes:
        prediction: The summary. It is abnormal if any muscle's call is.
        muscles: The result of each.
        warnings: What to bear in mind, conflicts and contradictions first. The summary has
            them too.
        details: The patient's age and sex, where they are known.
        reviewed: Whether a reviewer's edits were applied.
    """

    prediction: Prediction
    muscles: list[Muscle]
    warnings: list[str]
    details: Details
    reviewed: bool = False
