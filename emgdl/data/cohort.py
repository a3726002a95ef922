"""A cohort lists labelled records. Their signals are loaded only when they are needed."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from emgdl.data.simulator import CLASSES, simulate
from emgdl.errors import require
from emgdl.recording import Recording
from emgdl.settings import Settings, build


@dataclass(frozen=True)
class Record:
    name: str
    subject: str
    label: str
    load: Callable[[], Recording]  # raises EmgdlError if the record cannot be used
    stamp: Hashable = None  # if given, it changes whenever the signal does, and saves reading again
    cohort: str = ""  # set when cohorts are combined


class Cohort:
    name = "cohort"
    simulated = False
    warnings: tuple[str, ...] = ()

    def records(self) -> Iterable[Record]:
        raise NotImplementedError


class Simulated(Cohort):
    name = "simulated"
    simulated = True
    warnings = (
        "The data are simulated, so these results say nothing about patients. "
        "For real recordings, use data=emgdb, data=emglab, data=mendeley or data=folder.",
    )

    def __init__(
        self,
        *,
        subjects_per_class: PositiveInt,
        sites: PositiveInt,
        duration_s: PositiveFloat,
        fs: PositiveFloat,
        seed: NonNegativeInt,
    ) -> None:
        self.subjects_per_class, self.sites = subjects_per_class, sites
        self.simulate = partial(simulate, seed=seed, fs=fs, duration_s=duration_s)

    def records(self) -> Iterator[Record]:
        for label in CLASSES:
            for subject in range(self.subjects_per_class):
                person = f"{label}{subject:02}"
                for site in range(self.sites):
                    load = partial(self._load, label, subject, site)
                    yield Record(f"{person}-{site}", person, label, load)

    def _load(self, label: str, subject: int, site: int) -> Recording:
        simulation = self.simulate(label, subject=subject, site=site)
        return Recording(simulation.signal, simulation.fs)


class Pooled(Cohort):
    """Several cohorts as one."""

    def __init__(self, *, cohorts: dict[str, Settings]) -> None:
        require(cohorts, "data.cohorts is empty. Add one, e.g. +data@data.cohorts.mine=folder.")
        self.cohorts = {key: build(f"data.cohorts.{key}", part) for key, part in cohorts.items()}
        self.name = " + ".join(self.cohorts)
        self.simulated = any(cohort.simulated for cohort in self.cohorts.values())

    def records(self) -> Iterator[Record]:
        for cohort in self.cohorts.values():
            yield from qualified(cohort)
            self.warnings += cohort.warnings


def qualified(cohort: Cohort) -> Iterator[Record]:
    """The records under names that stay distinct beside another cohort's."""
    for record in cohort.records():
        if isinstance(cohort, Pooled):
            yield record
        else:
            name, subject = f"{cohort.name}/{record.name}", f"{cohort.name}/{record.subject}"
            yield replace(record, name=name, subject=subject, cohort=cohort.name)
