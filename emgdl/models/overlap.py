"""Checking whether the tested people were seen in training."""

from collections.abc import Callable, Collection, Iterable

from emgdl.cohorts.digests import Seen
from emgdl.errors import listing, require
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


def denoiser_warnings(seen: Iterable[Seen | None], among_tested: AmongTested) -> list[str]:
    """A trained denoiser has seen no labels, so a test on its people is reported, not refused."""
    people = {person for own in seen if own for person in among_tested(own)}
    if not people:
        return []
    return [
        f"The denoiser was trained on {len(people)} of the people who are tested, though not on "
        "their labels, so the result may be optimistic. To avoid that, train it without them."
    ]
