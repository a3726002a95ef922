"""One channel of EMG in known units."""

import math
from dataclasses import dataclass

import numpy as np

from emgdl.errors import require

MAX_FS = 1e7
MAX_MV = 1e12  # far above any unit mix-up, and its square still fits in float32


@dataclass(frozen=True)
class Source:
    """What was understood of the file that a recording came from."""

    format: str
    unit: str
    channels: tuple[str, ...]
    channel: int
    blocks: tuple[str, ...] = ()
    block: int = 0


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of EMG.

    Args:
        signal: (time,) finite values in mV. They are kept as float32.
        fs: The sampling rate in Hz.
        name: How messages call it.
        warnings: What was noticed on reading it.
        source: What was understood of its file.
    """

    signal: np.ndarray
    fs: float
    name: str = "the recording"
    warnings: tuple[str, ...] = ()
    source: Source | None = None

    def __post_init__(self) -> None:
        signal = np.asarray(self.signal)
        require(
            signal.ndim == 1 and signal.size and signal.dtype.kind in "fiu",
            f"{self.name} is a {signal.dtype} array of shape {signal.shape}. "
            "Pass one channel of real numbers as a 1-D array.",
        )
        require(
            signal.min() > -MAX_MV and signal.max() < MAX_MV,
            f"{self.name} holds NaN, infinite or absurdly large values. "
            "Repair them, and give the signal in mV.",
        )
        require(
            math.isfinite(self.fs) and 0 < self.fs <= MAX_FS,
            f"{self.name} has a sampling rate of {self.fs}. Give it in Hz, e.g. 4000.",
        )
        object.__setattr__(self, "signal", np.require(signal, np.float32, ["C", "W"]))
        object.__setattr__(self, "fs", float(self.fs))

    @property
    def duration_s(self) -> float:
        return len(self.signal) / self.fs
