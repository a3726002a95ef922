"""The records that a run is about, listed but not yet read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from emgdl.cohorts.base import Cohort, Record, qualified, shared_name_of
from emgdl.cohorts.names import PART_NAMES, check_classes, class_key, folded, person_key
from emgdl.data.where import Where, filtered
from emgdl.errors import listing, require

FILTERED = "outside the chosen classes or details"


@dataclass(frozen=True)
class Selection:
    records: list[Record]
    held_out: set[str]  # the names of the records of a separate test cohort
    classes: list[str]
    name: str
    shared_name: str  # which names no folder
    simulated: bool
    warnings: list[str]
    mixed: set[str]  # the subjects with several labels, even if a filter left only one
    filtered: dict[str, int]  # how many records of the "development" and the "test" cohort


def select_records(
    cohort: Cohort,
    test_cohort: Cohort | None,
    wanted: list[str] | None,
    where: Where | None = None,
    test_where: Where | None = None,
    spellings: Sequence[str] = (),
) -> Selection:
    """The records of the `wanted` classes, or of all, that meet their cohort's conditions.

    A class is spelt as in `spellings`, or else as it first occurs.
    """
    require(test_cohort or not test_where, "test_data.where needs a test cohort. Name one.")
    if test_cohort is None:
        cohorts, records, tested = [cohort], list(cohort.records()), []
    else:
        cohorts = [cohort, test_cohort]
        records, tested = list(qualified(cohort)), list(qualified(test_cohort))
    spelling = {class_key(name): name for name in spellings}
    records, tested = (
        [replace(r, label=spelling.setdefault(class_key(r.label), r.label)) for r in part]
        for part in (records, tested)
    )
    wanted = wanted and [spelling.get(class_key(name), name) for name in wanted]
    counts = Counter(subject for subject, _ in {(r.subject, r.label) for r in records + tested})
    listed = len(records), len(tested)
    records, on_filters = filtered(records, where, "data.where")
    if test_cohort:
        tested, on_test_filter = filtered(tested, test_where, "test_data.where")
        on_filters += on_test_filter
    labels = sorted({record.label for record in records})
    if wanted:
        require(
            set(wanted) <= set(labels),
            f"data.classes={wanted} names an unknown class. Choose from: {listing(labels)}.",
        )
        labels = sorted(set(wanted))
        records = [record for record in records if record.label in labels]
        tested = [record for record in tested if record.label in labels]
    if getattr(cohort, "needs_labels", True):
        check_classes(labels)
    unknown = sorted({record.label for record in tested} - set(labels))
    require(not unknown, f"Only test_data has {listing(unknown)}. Select with data.classes.")
    shared = sorted({r.subject for r in records} & {r.subject for r in tested})
    if all(folded(part.name) in PART_NAMES for part in cohorts):  # two parts of one cohort
        trained = {_person(r) for r in records if r.subject != r.name}
        shared = sorted({record.subject for record in tested if _person(record) in trained})
    require(not shared, f"data and test_data share subjects: {listing(shared)}. Separate them.")
    return Selection(
        records + tested,
        held_out={record.name for record in tested},
        classes=labels,
        name=", tested on ".join(part.name for part in cohorts),
        shared_name=", tested on ".join(map(shared_name_of, cohorts)),
        simulated=any(part.simulated for part in cohorts),
        warnings=[*dict.fromkeys(w for part in cohorts for w in part.warnings), *on_filters],
        mixed={subject for subject, count in counts.items() if count > 1},
        filtered={"development": listed[0] - len(records), "test": listed[1] - len(tested)},
    )


def _person(record: Record) -> tuple[str, str]:
    return record.label, person_key(record.subject.rpartition("/")[2])
