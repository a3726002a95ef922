"""What a reader returns. Readers' messages start after the file's name, which `read` adds."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from emgdl.errors import listing, require

MAX_SAMPLES = 500_000_000  # 2.8 hours at 50 kHz
MAX_BYTES = 16 << 30
MIN_PLAUSIBLE_FS = 100

Choice = str | int | None


@dataclass
class Channel:
    values: np.ndarray  # NaN where a sample is missing
    fs: float | None = None
    unit: str | None = None
    fs_precision: float = 0  # relative; rounded times give the rate only so well
    other_rates: tuple[float, ...] = ()  # what `fs` may be instead, if times have no stated unit
    unit_is_assumed: bool = False
    clipped: int = 0  # samples at a rail that the format knows
    lines: np.ndarray | None = None  # each sample's line in a text file
    warnings: list[str] = field(default_factory=list)

    def agrees_with(self, fs: float) -> bool:
        tolerance = max(1e-3, self.fs_precision)
        rates = [self.fs, *self.other_rates] if self.fs else [fs]
        return any(math.isclose(fs, rate, rel_tol=tolerance) for rate in rates)


@dataclass
class Picker:
    """Chooses a channel, and remembers what there was to choose from."""

    wanted: Choice
    names: tuple[str, ...] = ()
    chosen: int = 0

    def __call__(self, names: Sequence[str], emg: Sequence[int] | None = None) -> int:
        """The wanted channel's position, or else that of the only one, or the only EMG one."""
        require(names, "holds no signal. Check that it is a recording.")
        folded = [name.strip().casefold() for name in names]
        menu = listing((f"{i} ({name or 'unnamed'})" for i, name in enumerate(names)), most=32)
        if self.wanted is None:
            found = emg or [i for i, name in enumerate(folded) if is_emg(name) or len(names) == 1]
            require(len(found) == 1, f"has several channels: {menu}. Pick one with --channel.")
        else:
            wanted = str(self.wanted).strip().casefold()
            by_name = folded if isinstance(self.wanted, str) else []
            without_unit = [name.replace("[", "(").split("(")[0].strip() for name in by_name]
            ways = (by_name, map(str, range(len(names))), without_unit)
            matches = ([i for i, name in enumerate(way) if name == wanted] for way in ways)
            found = next(filter(None, matches), [])
            require(
                len(found) == 1,
                f"has no single channel {self.wanted!r}. Pass --channel with one of: {menu}.",
            )
        self.names, self.chosen = tuple(names), found[0]
        return self.chosen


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
