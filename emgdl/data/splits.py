"""Dividing windows into training, validation and test parts, in whole groups."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveInt

from emgdl.errors import EmgdlError, listing, require
from emgdl.settings import FROM_YAML, Share, defaults, defaults_from
from emgdl.utils.healthy import is_healthy
from emgdl.utils.strata import strata

PARTS = ("train", "val", "test", "unused", "controls")
TRAIN, VAL, TEST, UNUSED, CONTROL = range(5)
TIME_BLOCKS = 5
KINDS = ("auto", "subject", "record", "time", "window")  # any other names a column of sites

WARNINGS = {
    "record": "The split is by record, so a subject can be in both training and test, "
    "and the result may be optimistic.",
    "time": "The split is by time, so the same subjects are in training and test. "
    "The result does not show how the model does on new patients.",
    "window": "The split by window leaks: neighbouring windows of one record are in both training "
    "and test. The result does not show how the model does on new patients.",
}


class SplitError(EmgdlError):
    """The cohort is too small for this split."""


@defaults_from("split", defaults("split", "auto"))
@dataclass(frozen=True, kw_only=True)
class Split:
    """How a cohort is divided. The defaults are those of conf/split/auto.yaml.

    Args:
        by: What stays whole: "subject", "record", "time" (blocks of a record) or "window".
            "auto" takes the first of the top three that the cohort allows. "cohort", or a
            detail of the records such as "site", tests each of its values in a fold of its own.
        folds: With more than one, everything is tested once.
        test_fraction: The share that is tested, when there is one fold.
        val_fraction: The share of the rest that validates.
        shared_val: With folds, set one validation part aside for all, so that it is never tested.
        gap_s: The time left out between the blocks of a time split.
        train_subjects: Use only this many people for training and validation together.
        controls: This many healthy people of the test cohort give normal values, and are not
            tested.
        seed: None takes the DataModule's.
    """

    by: str = FROM_YAML
    folds: PositiveInt = FROM_YAML
    test_fraction: Share = FROM_YAML
    val_fraction: Share = FROM_YAML
    shared_val: bool = FROM_YAML
    gap_s: NonNegativeFloat = FROM_YAML
    train_subjects: PositiveInt | None = FROM_YAML
    controls: NonNegativeInt = FROM_YAML
    seed: NonNegativeInt | None = None

    def __post_init__(self) -> None:
        require(self.test_fraction, "split.test_fraction=0 leaves nothing to test on. Raise it.")

    @property
    def leaves_sites_out(self) -> bool:
        return self.by not in KINDS

    @property
    def keeps_people_whole(self) -> bool:
        return self.column == "subject"

    @property
    def column(self) -> str:
        """The column of the table of windows whose groups stay whole."""
        if self.leaves_sites_out:
            return "subject"
        return "span" if self.by == "time" else self.by

    @property
    def min_groups(self) -> int:
        return 3 if self.val_fraction else 2

    def resolved(self, records: pd.DataFrame) -> "Split":
        """For "auto", the strictest split that has every class in every part."""
        if self.by != "auto":
            return self
        fewest = records.groupby("label")[["subject", "record"]].nunique().min()
        if fewest["subject"] >= self.min_groups:
            return replace(self, by="subject")
        return replace(self, by="record" if fewest["record"] >= self.min_groups else "time")

    def spans(self, samples: int, fs: float, window_s: float) -> list[tuple[int, int]]:
        """The stretches of a record that are filtered apart; none if it is too short."""
        if self.by != "time":
            return [(0, samples)]
        gap, window = round(self.gap_s * fs), np.ceil(window_s * fs)
        room = int((samples + gap) // (window + gap))
        blocks = max(self.folds, min(TIME_BLOCKS, room), self.min_groups)
        size = (samples + gap) // blocks
        return [(i * size, (i + 1) * size - gap) for i in range(blocks) if blocks <= room]

    def assign(self, windows: pd.DataFrame, held_out: np.ndarray | None = None) -> np.ndarray:
        """(folds, windows): each window's part. `held_out` fixes the test part."""
        rng = np.random.default_rng(self.seed)
        group = pd.factorize(windows[self.column], sort=True)[0]
        free = windows.assign(group=group)
        if held_out is not None:
            free = free[~held_out]
        needed = self._groups_needed(needs_test=held_out is None)
        column = "record" if self.by == "time" else "class"
        pairs = free.drop_duplicates(["group", column])
        stratum = pd.Series(strata(pairs["group"], pairs[column], needed))
        groups_by_stratum = {
            str(name): rng.permutation(np.sort(own.index)) for name, own in stratum.groupby(stratum)
        }
        self._check(groups_by_stratum, needed)
        parts = np.full((self.folds, group.max() + 1), TEST)
        val_fraction = self.val_fraction
        if self.shared_val and self.folds > 1:
            groups_by_stratum, val_fraction = self._without_shared_val(groups_by_stratum, parts), 0
        self._check_folds(groups_by_stratum)
        if self.folds > 1:  # taking turns then spreads each pooled cohort evenly over the folds
            cohort = free.groupby("group")["cohort"].first()
            groups_by_stratum = {
                name: groups[np.argsort(cohort[groups].to_numpy(), kind="stable")]
                for name, groups in groups_by_stratum.items()
            }
        for fold, part in enumerate(parts):
            assigned, kept = 0, []
            for groups in groups_by_stratum.values():
                if held_out is not None:
                    rest = groups
                elif self.folds == 1:
                    rest = groups[_count(self.test_fraction, len(groups), self.min_groups - 1) :]
                else:  # the turns go on from class to class, which keeps the folds equal
                    rest = groups[(assigned + np.arange(len(groups))) % self.folds != fold]
                assigned += len(groups)
                kept.append(rng.permutation(rest))
                part[rest] = UNUSED
            for rest in self._limited(kept):
                part[rest] = TRAIN
                part[rest[: _count(val_fraction, len(rest), 1)]] = VAL
            if len(pairs) > len(stratum):
                _check_trained(pairs, part)
        return parts[:, group]

    def assign_by_site(self, windows: pd.DataFrame, site: pd.Series) -> np.ndarray:
        """Likewise, with a fold for each of the sites, in sorted order.

        A tested person's records from other sites are not used in that fold.
        """
        by_subject = replace(self, by="subject", folds=1, shared_val=False)
        shared = np.zeros(len(windows), bool)
        if self.shared_val:
            shared = replace(self, by="subject").assign(windows)[0] == VAL
        parts = []
        for name in sorted(set(site)):
            is_at_site = (site == name).to_numpy()
            has_visited = windows["subject"].isin(windows["subject"][is_at_site]).to_numpy()
            context = f"With {self.by} {name} left out,"
            if missing := set(windows["class"]) - set(windows["class"][~has_visited & ~shared]):
                raise SplitError(
                    f"{context} no one with {listing(sorted(missing))} is left to train on. "
                    "Add data, or select with data.classes."
                )
            try:
                part = by_subject.assign(windows, has_visited)[0]
            except SplitError as error:
                raise SplitError(f"{context} {error}") from None
            if self.shared_val:
                part = np.where(shared, VAL, TRAIN)
            part[has_visited] = UNUSED
            part[is_at_site & ~shared] = TEST
            require(
                TEST in part,
                f"split.shared_val leaves no one of {self.by} {name} to test. Drop it.",
            )
            parts.append(part)
        return np.stack(parts)

    def draw_controls(self, tested: pd.DataFrame) -> np.ndarray:
        """The names of the controls, among these windows' subjects who are healthy throughout."""
        throughout = tested["class"].map(is_healthy).groupby(tested["subject"]).all()
        healthy = np.sort(throughout.index[throughout].to_numpy())
        require(
            len(healthy) > self.controls,
            f"split.controls={self.controls} would leave none of test_data's {len(healthy)} "
            "healthy people to test. Lower it.",
        )
        return np.random.default_rng(self.seed).choice(healthy, self.controls, replace=False)

    def _without_shared_val(
        self, groups_by_stratum: dict[str, np.ndarray], parts: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Mark each stratum's first groups as every fold's validation part, and return the rest."""
        require(
            self.train_subjects is None,
            "split.train_subjects cannot be combined with split.shared_val. Use split.folds=1.",
        )
        rest = {}
        for name, groups in groups_by_stratum.items():
            val, rest[name] = np.split(groups, [_count(self.val_fraction, len(groups), 2)])
            parts[:, val] = VAL
        return rest

    def _limited(self, groups_by_stratum: list[np.ndarray]) -> list[np.ndarray]:
        if self.train_subjects is None:
            return groups_by_stratum
        require(
            self.by == "subject"
            and self.train_subjects >= len(groups_by_stratum) * (self.min_groups - 1),
            f"split.train_subjects needs split=subject and {self.min_groups - 1} per class. "
            "Raise it, or set split.val_fraction=0.",
        )
        turns = (group for turn in itertools.zip_longest(*groups_by_stratum) for group in turn)
        drawn = [group for group in turns if group is not None][: self.train_subjects]
        return [groups[np.isin(groups, drawn)] for groups in groups_by_stratum]

    def _groups_needed(self, needs_test: bool) -> int:
        needed = self.min_groups if needs_test else self.min_groups - 1
        if self.folds == 2 and self.val_fraction:  # half must still make two parts
            needed += 1
        return needed

    def _check(self, groups_by_stratum: dict[str, np.ndarray], needed: int) -> None:
        for name, groups in groups_by_stratum.items():
            if len(groups) < needed:
                raise SplitError(
                    f"split={self.by} needs at least {needed} {self.column}s of each class, and "
                    f"{name} has {len(groups)}. Add data, or use split=auto."
                )

    def _check_folds(self, groups_by_stratum: dict[str, np.ndarray]) -> None:
        count = sum(map(len, groups_by_stratum.values()))
        if self.folds > count:
            raise SplitError(
                f"split.folds={self.folds} is more than the {count} {self.column}s. Lower it."
            )


def _check_trained(pairs: pd.DataFrame, part: np.ndarray) -> None:
    """Where people have several labels, the strata do not ensure that every class is trained."""
    trained = pairs["class"][part[pairs["group"]] == TRAIN]
    if missing := sorted(set(pairs["class"]) - set(trained)):
        raise SplitError(
            f"The split leaves no one with {listing(missing)} to train on. Add data, or try "
            "another split.seed."
        )


def _count(fraction: float, total: int, spare: int) -> int:
    """That fraction of `total`: at least one, and leaving `spare`."""
    return min(max(1, round(fraction * total)), total - spare) if fraction else 0
