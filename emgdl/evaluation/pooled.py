"""A recipe's scores over its seeds, and its differences from other recipes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.paired import Difference, differences
from emgdl.evaluation.tally import Tally


@dataclass(frozen=True)
class PooledSeeds:
    """The dictionaries have the keys of `Tally.scores`, and lack what is undefined."""

    tally: Tally
    scores: dict[str, float]
    intervals: dict[str, list[float]]
    sds: dict[str, float]  # over the seeds

    @classmethod
    def of(cls, seeds: Sequence[Tally], *, subgroup: bool) -> "PooledSeeds":
        tally = Tally.pooled(seeds)
        scores = {key: float(x) for key, x in tally.scores().items() if np.isfinite(x)}
        by_seed = [seed.scores() for seed in seeds]
        sds = {key: seed_sd([own.get(key, np.nan) for own in by_seed]) for key in scores}
        bounds = intervals(tally, per_class=True, subgroup=subgroup) or {}
        return cls(tally, scores, bounds, {key: sd for key, sd in sds.items() if sd is not None})

    @property
    def subjects(self) -> int:
        return len(set(self.tally.names))


def seed_sd(scores: Sequence[np.ndarray | float]) -> float | None:
    """The sample SD of the scores that are defined, if there are several."""
    defined = [float(score) for score in scores if np.isfinite(score)]
    return float(np.std(defined, ddof=1)) if len(defined) > 1 else None


def differences_from(
    reference: int, recipes: Sequence[PooledSeeds], key: str
) -> dict[int, Difference]:
    """Those of the other recipes, by their position. All must have scored the same subjects.

    A score without an interval gives a difference without an interval or a p-value.
    """
    scored = [k for k, recipe in enumerate(recipes) if key in recipe.scores]
    if reference not in scored or len(scored) < 2:
        return {}
    base = recipes[reference].scores[key]
    found = {k: Difference(recipes[k].scores[key] - base) for k in scored if k != reference}
    if key in recipes[reference].intervals:
        paired = differences([recipes[k].tally for k in scored], key, scored.index(reference))
        found |= {k: paired[scored.index(k)] for k in found if key in recipes[k].intervals}
    return found
