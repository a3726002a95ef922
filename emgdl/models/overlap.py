"""Checking whether the tested people were seen in training."""

from collections.abc import Callable, Collection, Iterable

import pandas as pd

from emgdl.checkpoint.named import checkpoint_path
from emgdl.cohorts.checks import RecordInfo
from emgdl.cohorts.digests import Seen
from emgdl.cohorts.names import folded, person_key
from emgdl.errors import EmgdlError, listing, require
from emgdl.settings import checked

AmongTested = Callable[[Seen], Collection[str]]  # the names of the tested people who were seen


def overlap_warnings(name: str, seen: Seen, among_tested: AmongTested, allow: bool) -> list[str]:
    """Refuse to test the weights called `name` on people whom they have seen, unless allowed."""
    warnings = []
    if not seen["complete"]:
        warnings.append(
            f"{name}, or a checkpoint that it came from, keeps no digests of its training records. "
            "It cannot be checked that the tested people are new to it."
        )
    if people := sorted(among_tested(seen)):
        fact = f"{name} was trained on {listing(people, 5)}, whom this test includes"
        require(
            checked("allow_overlap", allow, bool),
            f"{fact}, so the result would leak. Use other data, or add allow_overlap=true.",
        )
        warnings.append(f"{fact}. The result leaks, and does not hold for new patients.")
    return warnings


def code_warnings(sources: Iterable[str], tested: list[RecordInfo], allow: bool) -> list[str]:
    """Likewise for the codes in a run folder's split.csv, which find a person's other records."""
    trained = {_code_parts(code) for source in sources for code in _trained_subjects(source)}
    # Either code may start with a cohort's name or a class's folder that the other lacks.
    endings = {parts[k:] for parts in trained for k in range(len(parts))}
    people = []
    for subject in sorted({info.record.subject for info in tested if not info.record.public_id}):
        parts = _code_parts(str(subject))
        if parts in endings or any(parts[k:] in trained for k in range(len(parts))):
            people.append(subject)
    if not people:
        return []
    codes = listing(people, 5)
    fact = f"The model's run trained on the subject codes {codes}, which this test includes"
    require(
        checked("allow_overlap", allow, bool),
        f"{fact}, so the result would leak. Use other data, or add allow_overlap=true. If they are "
        "other people, give them other codes, or use a copy of model.ckpt outside its run folder.",
    )
    return [f"{fact}. If they are the same people, the result leaks."]


def _trained_subjects(source: str) -> set[str]:
    checkpoint = checkpoint_path(source)
    file = checkpoint.with_name("split.csv")
    if checkpoint.name != "model.ckpt" or not file.is_file():
        return set()
    try:
        split = pd.read_csv(file, dtype=str, keep_default_na=False, usecols=["subject", "part"])
    except ValueError:
        raise EmgdlError(f"{file} is damaged. Restore it, or remove it.") from None
    # A name that looks like a formula was written with a leading quote.
    return set(split["subject"][split["part"].isin(["train", "val"])].str.removeprefix("'"))


def _code_parts(subject: str) -> tuple[str, ...]:
    *folders, code = subject.split("/")
    return (*map(folded, folders), person_key(code))


def denoiser_warnings(seen: Iterable[Seen | None], among_tested: AmongTested) -> list[str]:
    """A trained denoiser has seen no labels, so a test on its people is reported, not refused."""
    people = {person for own in seen if own for person in among_tested(own)}
    if not people:
        return []
    return [
        f"The denoiser was trained on {len(people)} of the people who are tested, though not on "
        "their labels, so the result may be optimistic. To avoid that, train it without them."
    ]
