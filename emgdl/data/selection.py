"""The records that a run is about, listed but not yet read."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from emgdl.cohorts.base import Cohort, Record, qualified, shared_name_of
from emgdl.cohorts.names import PART_NAMES, check_classes, class_key, folded, person_key
from emgdl.data.where import Where, filtered
from emgdl.errors import listing, require
from emgdl.settings import checked
from emgdl.utils.healthy import HEALTHY, is_healthy

FILTERED = "outside the chosen classes or details"

Classes = Sequence[str] | Mapping[str, Sequence[str]]  # a subset, or the labels of each new class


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
    merged_labels: dict[str, str]  # the class of each label that `wanted` gave another name


def select_records(
    cohort: Cohort,
    test_cohort: Cohort | None,
    wanted: Classes | None,
    where: Where | None = None,
    test_where: Where | None = None,
    spellings: Mapping[str, str] | None = None,
) -> Selection:
    """The records of the `wanted` classes, or of all, that meet their cohort's conditions.

    A label in `spellings` takes the name that it has there. Others are spelt as they first occur.
    """
    require(test_cohort or not test_where, "test_data.where needs a test cohort. Name one.")
    if test_cohort is None:
        cohorts, records, tested = [cohort], list(cohort.records()), []
    else:
        cohorts = [cohort, test_cohort]
        records, tested = list(qualified(cohort)), list(qualified(test_cohort))
    spelling = {class_key(label): name for label, name in (spellings or {}).items()}
    records, tested = (
        [replace(r, label=spelling.setdefault(class_key(r.label), r.label)) for r in part]
        for part in (records, tested)
    )
    class_of = _class_of_each_label(wanted, spelling)
    counts = Counter(subject for subject, _ in {(r.subject, r.label) for r in records + tested})
    listed = len(records), len(tested)
    records, on_filters = filtered(records, where, "data.where")
    if test_cohort:
        tested, on_test_filter = filtered(tested, test_where, "test_data.where")
        on_filters += on_test_filter
    labels = sorted({record.label for record in records})
    if class_of:
        trained_classes = {class_of[label] for label in labels if label in class_of}
        require(
            set(class_of) <= {record.label for record in records + tested}
            and set(class_of.values()) == trained_classes,
            f"data.classes={wanted} names an unknown class. Choose from: {listing(labels)}.",
        )
        labels = sorted(trained_classes)
        records, tested = (
            [replace(r, label=class_of[r.label]) for r in part if r.label in class_of]
            for part in (records, tested)
        )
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
        merged_labels={label: name for label, name in class_of.items() if label != name},
    )


def checked_classes(wanted: object) -> Classes | None:
    kind = dict[str, list[str]] if isinstance(wanted, Mapping) else list[str] | None
    return checked("data.classes", wanted, kind)


def _class_of_each_label(wanted: Classes | None, spelling: dict[str, str]) -> dict[str, str]:
    def spelt(name: str) -> str:
        return spelling.get(class_key(name), name)

    wanted = checked_classes(wanted)
    if not isinstance(wanted, Mapping):
        return {spelt(name): spelt(name) for name in wanted or ()}
    class_of: dict[str, str] = {}
    for name, labels in wanted.items():
        require(labels, f"data.classes gives {name} no class. List those that it merges.")
        require(
            is_healthy(name) or not all(map(is_healthy, labels)),
            f"data.classes renames the healthy class to {name}, which would count as a disease. "
            f"Call it {' or '.join(HEALTHY)}.",
        )
        for label in labels:
            require(
                class_of.setdefault(spelt(label), spelt(name)) == spelt(name),
                f"data.classes puts {label} into two classes. Keep it in one.",
            )
    return class_of


def _person(record: Record) -> tuple[str, str]:
    return record.label, person_key(record.subject.rpartition("/")[2])
