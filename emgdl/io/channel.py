"""What a reader returns. Readers' messages start after the file's name, which `read` adds."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from emgdl.errors import EmgdlError, listing, require

MAX_SAMPLES = 500_000_000  # 2.8 hours at 50 kHz
MAX_BYTES = 16 << 30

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


def pick(names: Sequence[str], choice: Choice) -> int:
    """The position of the chosen channel, or else of the only one, or the only EMG one."""
    require(names, "holds no signal. Check that it is a recording.")
    folded = [name.strip().casefold() for name in names]
    menu = listing((f"{i} ({name or 'unnamed'})" for i, name in enumerate(names)), most=32)
    if choice is None:
        found = [i for i, name in enumerate(folded) if "emg" in name or len(names) == 1]
        require(len(found) == 1, f"has several channels: {menu}. Pick one with --channel.")
        return found[0]
    wanted = str(choice).strip().casefold()
    exact = [i for i, name in enumerate(folded) if name == wanted and isinstance(choice, str)]
    numbered = [i for i in range(len(names)) if str(i) == wanted]
    without_unit = [
        i for i, name in enumerate(folded) if name.replace("[", "(").split("(")[0].strip() == wanted
    ]
    found = exact or numbered or without_unit
    if len(found) != 1:
        raise EmgdlError(f"has no single channel {choice!r}. Pass --channel with one of: {menu}.")
    return found[0]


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
