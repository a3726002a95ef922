"""Uncertainty, with the subject as the unit: windows of one person are not independent."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import stats

from emgdl.evaluation.tally import HEADLINE, Tally
from emgdl.utils.strata import strata

RESAMPLES = 2000
MIN_PER_CLASS = 2
MIN_SUBGROUP = 6  # people; with fewer, no paired test can reach p < 0.05


def intervals(
    tally: Tally, *, per_class: bool = False, subgroup: bool = False
) -> dict[str, list[float]] | None:
    """95% intervals of the headline metrics, and of AUROC if the tally has its pairs.

    `per_class` adds each class's, under keys such as "sensitivity/0". What is undefined is left
    out, and all is None if a class has too few subjects. A `subgroup` needs MIN_SUBGROUP
    subjects instead, of any classes.
    """
    if subgroup and tally.person.max() + 1 < MIN_SUBGROUP:
        return None
    scores, calls = tally.scores(), tally.counts.sum(axis=1)
    weights = weights_in_scores(tally, per_class=per_class)
    weights = {name: w for name, w in weights.items() if np.isfinite(scores.get(name, np.nan))}
    return resampled_intervals(
        tally.scores, tally.label, calls, weights, tally.person, any_classes=subgroup
    )


def weights_in_scores(tally: Tally, *, per_class: bool = True) -> dict[str, np.ndarray]:
    """For each score, (rows,) how much each row counts in it, in any unit."""
    calls = tally.counts.sum(axis=1)
    balanced = calls / np.bincount(tally.label, calls)[tally.label]
    weights = dict(zip(HEADLINE, (calls, balanced, balanced), strict=True))
    weights["macro_auroc"] = weights["mcc"] = balanced
    for k in np.unique(tally.label) if per_class else ():
        own = calls * (tally.label == k)
        others = calls - own
        weights[f"sensitivity/{k}"] = own
        weights[f"specificity/{k}"] = others
        weights[f"auroc/{k}"] = own * others.sum() + others * own.sum()  # each side counts half
        weights[f"average_precision/{k}"] = own
        weights[f"ppv/{k}"] = weights[f"precision/{k}"] = tally.counts[:, k]
        weights[f"npv/{k}"] = calls - tally.counts[:, k] - tally.counts[:, -1]
    weights |= {"brier": calls, "macro_average_precision": balanced}
    if tally.healthy is not None:
        weights |= _abnormal_weights(tally, tally.healthy)
    return weights


def _abnormal_weights(tally: Tally, healthy: int) -> dict[str, np.ndarray]:
    calls = tally.counts.sum(axis=1)
    well = calls * (tally.label == healthy)
    ill = calls - well
    weights = {
        "sensitivity": ill,
        "specificity": well,
        "ppv": tally.counts[:, :-1].sum(axis=1) - tally.counts[:, healthy],
        "npv": tally.counts[:, healthy],
        "auroc": ill * well.sum() + well * ill.sum(),
        "average_precision": ill,
    } | dict.fromkeys(("brier", "calibration_slope", "calibration_intercept"), calls)
    return {f"{name}/abnormal": weight for name, weight in weights.items()}


def drawn_subjects(stratum: np.ndarray, draws: int) -> np.ndarray:
    """(draws, subjects) multiplicities. Each stratum needs two subjects, and gets one fewer."""
    rng = np.random.default_rng(0)
    drawn = np.empty((draws, len(stratum)))
    for k, n in zip(*np.unique(stratum, return_counts=True), strict=True):
        drawn[:, stratum == k] = rng.multinomial(n - 1, [1 / n] * n, draws) * n / (n - 1)
    return drawn


def strata_of(person: np.ndarray, label: np.ndarray) -> np.ndarray | None:
    """Each subject's stratum, or None if a class has too few of them."""
    if np.unique(label, return_counts=True)[1].min() < MIN_PER_CLASS:
        return None
    stratum_of = strata(person.tolist(), label.tolist(), MIN_PER_CLASS)
    return np.array([stratum_of[k] for k in range(len(stratum_of))])


def resampled_intervals(
    scores: Callable[[np.ndarray], Mapping[str, np.ndarray]],
    label: np.ndarray,
    calls: np.ndarray,
    weights: Mapping[str, np.ndarray],
    person: np.ndarray | None = None,
    *,
    any_classes: bool = False,
) -> dict[str, list[float]] | None:
    """95% intervals of any scores, or None if a class has too few subjects.

    Subjects are resampled within their class, one fewer than there are (Rao and Wu). Percentiles of
    that are too narrow for a dozen subjects, and have no width when all are right. So its variance
    gives an effective sample size for a Wilson interval, as Korn and Graubard do for surveys.
    The calibration gets Student's interval: its estimate is biased away from zero, and percentiles
    would add that bias a second time. Brier's score is skewed, so it gets Student's on a log scale.

    Args:
        scores: From (..., subjects) multiplicities of the subjects to (...) scores, by name.
        label: (subjects,) their classes.
        calls: (subjects,) how many calls each has.
        weights: For each score that is wanted, (subjects,) how much each counts in it, in any unit.
        person: If a subject has a row for each of several labels in the arrays above, each row's
            subject, numbered from 0. A subject's rows are drawn together.
        any_classes: Give intervals even if a class has one subject. Its variance is then unknown,
            so Wilson's interval takes the largest: as if each subject were all right or all wrong.
    """
    person = np.arange(len(label)) if person is None else person
    stratum = strata_of(person, label)
    has_lone_subject = stratum is None
    if stratum is None:
        if not any_classes:
            return None
        stratum = np.zeros(person.max() + 1, int)
    classes, sizes = np.unique(stratum, return_counts=True)
    calls = np.bincount(person, calls)
    drawn = drawn_subjects(stratum, RESAMPLES)
    observed = scores(np.ones(len(label)))
    resampled = scores(drawn[:, person])
    found = {}
    for name, weight in weights.items():
        p = float(observed[name])
        if has_lone_subject and not name.startswith(("calibration", "brier")):
            variance = 0.0  # which gives the effective size of the subjects, below
        elif np.isnan(resampled[name]).mean() > 0.5:
            continue
        else:
            variance = np.nanvar(resampled[name])  # a draw may lack a class that few people have
        if name == "mcc":  # from -1..1 to a share
            p, variance = (p + 1) / 2, variance / 4
        squares = (np.bincount(person, weight) / weight.sum()) ** 2
        # Kish's effective sizes: of the subjects, and of their calls if those were independent.
        n = p * (1 - p) / variance if variance > 1e-12 else 1 / squares.sum()
        n = min(n, 1 / (squares / calls).sum())
        # Satterthwaite's degrees of freedom. A small class that counts as much as a large one
        # decides most of the variance, and measures it poorly.
        by_class = np.bincount(stratum, squares)[classes]
        freedom = by_class.sum() ** 2 / (by_class**2 / (sizes - 1)).sum()
        t = stats.t.ppf(0.975, freedom)
        margins = np.array([-t, t]) * np.sqrt(variance)
        if name.startswith("calibration"):
            found[name] = (p + margins).tolist()
        elif name.startswith("brier"):
            worst = 2 if name == "brier" else 1
            found[name] = np.minimum(p * np.exp(margins / (p or 1)), worst).tolist()
        elif name == "mcc":
            found[name] = [2 * end - 1 for end in _wilson(p, n, t)]
        else:
            found[name] = _wilson(p, n, t)
    return found


def _wilson(p: float, n: float, t: float) -> list[float]:
    centre = p + t**2 / (2 * n)
    half = t * np.sqrt(p * (1 - p) / n + (t / (2 * n)) ** 2)
    return [float(np.clip((centre + side * half) / (1 + t**2 / n), 0, 1)) for side in (-1, 1)]
