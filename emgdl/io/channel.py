"""What a reader returns. Readers' messages start after the file's name, which `read` adds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from emgdl.errors import listing, require
from emgdl.recording.details import Details

MAX_SAMPLES = 500_000_000  # 2.8 hours at 50 kHz
MAX_BYTES = 16 << 30
MIN_PLAUSIBLE_FS = 100
MAX_DAMAGED_SHARE = 0.05
MAX_GAP_S = 0.1

Choice = str | int | None
BlockChoice = int | Literal["all"] | None


@dataclass(frozen=True)
class Times:
    values: np.ndarray  # one for each sample
    seconds: float | None = None  # the size of their unit, if the file states it


@dataclass
class Channel:
    values: np.ndarray  # NaN where a sample is missing
    fs: float | None = None  # only if the file states it outright
    unit: str | None = None
    fs_precision: float = 0  # relative; a rounded interval gives the rate only so well
    times: Times | None = None
    unit_is_assumed: bool = False
    clipped: int = 0  # samples at the limit of the format's range
    lines: np.ndarray | None = None  # each sample's line in a text file
    warnings: list[str] = field(default_factory=list)
    details: Details = field(default_factory=Details)  # what the header states

    def keep(self, rows: slice) -> None:
        self.values = self.values[rows]
        if self.lines is not None:
            self.lines = self.lines[rows]
        if self.times:
            self.times = Times(self.times.values[rows], self.times.seconds)


@dataclass
class Picker:
    """Chooses a channel and a block, and keeps a list of the alternatives."""

    wanted: Choice
    wanted_block: BlockChoice = None
    names: tuple[str, ...] = ()
    chosen: int = 0
    blocks: tuple[str, ...] = ()
    maker: str | None = None  # whose export it is

    def __call__(
        self, names: Sequence[str], emg: Sequence[int] | None = None, aliases: Sequence[str] = ()
    ) -> int:
        """The wanted channel's position, or else that of the only one, or the only EMG one."""
        require(names, "holds no signal. Check that it is a recording.")
        folded = [name.strip().casefold() for name in names]
        menu = numbered([name or "unnamed" for name in names])
        if self.wanted is None:
            found = emg or [i for i, name in enumerate(folded) if is_emg(name) or len(names) == 1]
            require(len(found) == 1, f"has several channels: {menu}. Pick one with --channel.")
        else:
            wanted = str(self.wanted).strip().casefold()
            by_name = folded if isinstance(self.wanted, str) else []
            without_unit = [name.replace("[", "(").split("(")[0].strip() for name in by_name]
            ways = (by_name, map(str, range(len(names))), without_unit, map(str.casefold, aliases))
            matches = ([i for i, name in enumerate(way) if name == wanted] for way in ways)
            found = next(filter(None, matches), [])
            require(
                len(found) == 1,
                f"has no single channel {self.wanted!r}. Pass --channel with one of: {menu}.",
            )
        self.names = tuple(names)
        self.chosen = found[0]
        return self.chosen

    def block(self, blocks: Sequence[int | str], apart: str = "pauses lie between them") -> int:
        """The wanted block's position, or the only one's. Each is given by its length or name.

        `apart` says why they cannot be joined.
        """
        return self._position(blocks, f". --block all cannot join them, as {apart}.")

    def sweeps(self, sweeps: Sequence[int | str]) -> range:
        """The wanted positions among blocks that may be consecutive. The reader checks for gaps."""
        if self.wanted_block == "all" and len(sweeps) > 1:
            self.blocks = (f"{len(sweeps):,} sweeps, joined",)
            return range(len(sweeps))
        k = self._position(sweeps, ", or join consecutive sweeps with --block all.")
        return range(k, k + 1)

    def _position(self, blocks: Sequence[int | str], on_joining: str) -> int:
        require(len(blocks), "holds no samples. Export it again.")
        self.blocks = tuple(b if isinstance(b, str) else f"{b:,} samples" for b in blocks)
        menu = numbered(self.blocks)
        if self.wanted_block is None or self.wanted_block == "all":
            require(
                len(blocks) == 1, f"has several blocks: {menu}. Pick one with --block{on_joining}"
            )
            return 0
        require(
            self.wanted_block < len(blocks),
            f"has no block {self.wanted_block}. Pass --block with one of: {menu}.",
        )
        return self.wanted_block


def check_joinable(condition: object, cause: str) -> None:
    require(condition, f"cannot be read with --block all, as {cause}. Pick one with --block.")


def numbered(names: Sequence[str]) -> str:
    return listing((f"{i} ({name})" for i, name in enumerate(names)), most=32)


def is_emg(name: str) -> bool:
    """Whether a label marks a channel as the EMG itself."""
    derived = re.search(r"trig|mark|event|onset|envelope|rms|comment", name, re.I)
    return "emg" in name.casefold() and not derived


def check_size(samples: int) -> None:
    require(
        samples <= MAX_SAMPLES,
        f"claims {samples:,} samples, and the limit is {MAX_SAMPLES:,}. "
        "Split it, or copy it again if its header is damaged.",
    )


def check_whole(claimed: float, held: float, what: str) -> None:
    require(
        claimed <= held,
        f"is truncated: its header claims {claimed:,.0f} {what}, but there are {held:,.0f}. "
        "Copy or export it again.",
    )
