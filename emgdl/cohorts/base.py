"""A cohort lists labelled records. Their signals are loaded only when they are needed."""

import copy
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from emgdl.cohorts.simulator import CLASSES, simulate
from emgdl.errors import listing, require
from emgdl.recording import Recording
from emgdl.recording.details import DETAILS, RESULT_COLUMNS, given_details
from emgdl.settings import FROM_YAML, Settings, build, defaults, defaults_from

OWN_COHORT = "a laboratory's own cohort"
KEPT_SAMPLES = 8_000_000  # of a simulated cohort, in memory


@dataclass(frozen=True)
class Record:
    """One labelled recording of a cohort, whose signal is read only when it is needed.

    Args:
        name: Unique within the cohort.
        subject: The person's code. A split by subject keeps that person's records together.
        label: The class, such as "healthy".
        load: Returns the `Recording`, or raises `EmgdlError` if the record cannot be used.
        stamp: If given, it changes whenever the signal does, which saves reading it again.
        cohort: Set when cohorts are combined.
        public_id: Names the person in every copy of a public cohort. Checkpoints keep its digest,
            which can be guessed, so never give it a patient's name or number.
        examination: It may hold rest and needle movement, so only its contractions are used.
        details: Its `muscle`, `side`, `needle`, `age` and `sex`, which replace those of the
            `Recording`, and any further columns. They appear in the results, so put no name here.
    """

    name: str
    subject: str
    label: str
    load: Callable[[], Recording]
    stamp: Hashable = None
    cohort: str = ""
    public_id: str = ""
    examination: bool = False
    details: Mapping[str, str | int] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        where = f"For {self.name}, "
        require(isinstance(self.details, Mapping), f"{where}details must be a dictionary.")
        usual = given_details({name: self.details.get(name) for name in DETAILS}, where)
        own = {k: str(v) for k, v in self.details.items() if k not in DETAILS and v is not None}
        reserved = [name for name in own if RESULT_COLUMNS.fullmatch(name)]
        require(not reserved, f"{where}the results use the name {listing(reserved)}. Rename it.")
        object.__setattr__(self, "details", {**usual, **own})


class Cohort:
    """The base class of cohorts. A subclass sets `name` and provides `records`.

    Attributes:
        name: Its name in reports.
        simulated: Whether its signals are synthetic, which is then stated in every result.
        warnings: Caveats that a run passes on to its summary and report.
    """

    name = "cohort"
    simulated = False
    warnings: tuple[str, ...] = ()

    def records(self) -> Iterable[Record]:
        """List the records. It should not read their signals."""
        raise NotImplementedError


@defaults_from("data", defaults("data", "simulated"))
class Simulated(Cohort):
    """People from `emgdl.simulate`, in three classes.

    Args:
        subjects_per_class: The number of people in each class.
        sites: The number of records of each person.
        duration_s: The length of each record.
        fs: The sampling rate in Hz.
        seed: Another seed gives other people.
    """

    name = "simulated"
    simulated = True
    warnings = (
        "The data are simulated, so these results say nothing about patients. "
        "For real recordings, use data=emgdb, data=emglab, data=mendeley or data=folder.",
    )

    def __init__(
        self,
        *,
        subjects_per_class: PositiveInt = FROM_YAML,
        sites: PositiveInt = FROM_YAML,
        duration_s: PositiveFloat = FROM_YAML,
        fs: PositiveFloat = FROM_YAML,
        seed: NonNegativeInt = FROM_YAML,
    ) -> None:
        self.subjects_per_class = subjects_per_class
        self.sites = sites
        self.seed = seed
        self.simulate = partial(simulate, seed=seed, fs=fs, duration_s=duration_s)
        # A first run reads each record three times. Larger cohorts are simulated anew.
        is_small = len(CLASSES) * subjects_per_class * sites * duration_s * fs <= KEPT_SAMPLES
        self._kept: dict[tuple[str, int, int], Recording] | None = {} if is_small else None

    def records(self) -> Iterator[Record]:
        for label in CLASSES:
            for subject in range(self.subjects_per_class):
                person = f"{label}{subject:02}"
                public_id = f"simulated/{self.seed}/{person}"
                for site in range(self.sites):
                    load = partial(self._load, label, subject, site)
                    yield Record(f"{person}-{site}", person, label, load, public_id=public_id)

    def _load(self, label: str, subject: int, site: int) -> Recording:
        kept = {} if self._kept is None else self._kept
        if (label, subject, site) not in kept:
            simulation = self.simulate(label, subject=subject, site=site)
            kept[label, subject, site] = Recording(simulation.signal, simulation.fs)
        recording = kept[label, subject, site]
        return Recording(recording.signal.copy(), recording.fs)


@defaults_from("data", defaults("data", "pooled"))
class Pooled(Cohort):
    """Several cohorts as one.

    Args:
        cohorts: Cohorts, or their settings, by name.
    """

    def __init__(self, *, cohorts: dict[str, Cohort | Settings] = FROM_YAML) -> None:
        require(cohorts, "data.cohorts is empty. Add one, e.g. +data@data.cohorts.mine=folder.")
        self.cohorts = {
            key: cohort_from(part, f"data.cohorts.{key}") for key, part in cohorts.items()
        }
        self.name = " + ".join(self.cohorts)
        self.simulated = any(cohort.simulated for cohort in self.cohorts.values())

    def records(self) -> Iterator[Record]:
        for cohort in self.cohorts.values():
            yield from qualified(cohort)
            self.warnings += cohort.warnings


def cohort_from(choice: str | Cohort | Settings, key: str) -> Cohort:
    """The cohort that a config option's name, or its settings, stand for."""
    if isinstance(choice, str):
        choice = defaults("data", choice)
    if isinstance(choice, dict):
        return build(key, choice)
    require(
        hasattr(choice, "records"),
        f"{key} is a {type(choice).__name__}, not a cohort. Name one, e.g. 'simulated', or pass "
        "an object such as emgdl.data.Folder(root=...).",
    )
    return choice


def without_need_of_labels(cohort: Cohort) -> Cohort:
    """A copy that also lists records which have no label."""
    other: Any = copy.copy(cohort)
    other.needs_labels = False
    if isinstance(other, Pooled):
        other.cohorts = {key: without_need_of_labels(part) for key, part in other.cohorts.items()}
    return other


def shared_name_of(cohort: Cohort) -> str:
    """Its name in checkpoints and TensorBoard, which users pass on."""
    return getattr(cohort, "shared_name", cohort.name)


def qualified(cohort: Cohort) -> Iterator[Record]:
    """The records under names that stay distinct beside another cohort's."""
    for record in cohort.records():
        if isinstance(cohort, Pooled):
            yield record
        else:
            name = f"{cohort.name}/{record.name}"
            subject = f"{cohort.name}/{record.subject}"
            yield replace(record, name=name, subject=subject, cohort=cohort.name)
