"""Strata of people, for splitting and resampling, where a person may have several labels."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any


def strata(people: Iterable[Any], labels: Iterable[Any], min_size: int) -> dict[Any, Any]:
    """Each person's stratum, which is the rarest of that person's labels.

    That can leave a common class with fewer than `min_size` people of its own. They then join the
    stratum that holds most of the class. With one label per person, the strata are the classes.
    """
    labels_of = defaultdict(set)
    for person, label in zip(people, labels, strict=True):
        labels_of[person].add(label)
    sizes = Counter(label for own in labels_of.values() for label in own)
    rarest_first = sorted(sizes, key=lambda label: (sizes[label], label))
    stratum = {person: min(own, key=rarest_first.index) for person, own in labels_of.items()}
    for label in rarest_first:
        members = [person for person in stratum if stratum[person] == label]
        if len(members) < min_size <= sizes[label]:
            elsewhere = [
                stratum[person]
                for person, own in labels_of.items()
                if label in own and stratum[person] != label
            ]
            stratum |= dict.fromkeys(members, max(sorted(elsewhere), key=elsewhere.count))
    return stratum
