"""One channel of EMG in known units."""

import os
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field

import numpy as np

from emgdl.errors import EmgdlError, require
from emgdl.notices import notices
from emgdl.recording.details import Details, given_details

MAX_FS = 1e7
MAX_MV = 1e12  # far above any unit mix-up, and its square still fits in float32

_PREFIX_MV = {"": 1e3, "m": 1.0, "milli": 1.0, "n": 1e-6, "nano": 1e-6}
# The last three are the micro sign read in the wrong code page.
_PREFIX_MV |= dict.fromkeys(["u", "μ", "micro", "mikro", "âμ", "î¼", "æ"], 1e-3)
_UNIT = re.compile(rf"(\d*[.,]?\d+(?:e[-+]?\d+)?)?\s*\*?\s*({'|'.join(_PREFIX_MV)})v(?:olts?)?")


def millivolts(unit: str) -> float | None:
    """How many mV one `unit` is, as in "uV" or "0.0001mV"; None for anything else."""
    match = _UNIT.fullmatch(unit.strip().casefold())
    if not match:
        return None
    return float((match[1] or "1").replace(",", ".")) * _PREFIX_MV[match[2]] or None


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
        signal: (time,) finite values. They are kept as float32, in mV.
        fs: The sampling rate in Hz.
        name: How messages call it.
        warnings: What was noticed on reading it.
        source: What was understood of its file.
        unit: The unit that `signal` is given in, such as "uV" or "V", or the size of one raw
            count, such as "0.0001mV".
        details: Its `muscle`, `side`, `needle`, `age` and `sex`, where they are known. They may be
            given as a dictionary.

    Examples:
        >>> emgdl.Recording([250, -500], fs=8000, unit="uV").signal.tolist()
        [0.25, -0.5]
    """

    signal: np.ndarray
    fs: float
    name: str = "the recording"
    warnings: tuple[str, ...] = ()
    source: Source | None = None
    _: KW_ONLY
    unit: InitVar[str] = "mV"  # not stored, so dataclasses.replace does not convert again
    details: Details = field(default_factory=Details)

    def __post_init__(self, unit: str) -> None:
        require(
            isinstance(self.name, str | os.PathLike),
            f"A Recording's name is text, not {self.name!r}. Pass name='left biceps', for example.",
        )
        require(
            isinstance(self.warnings, tuple | list),
            f"{self.name} has warnings={self.warnings!r}. Pass a tuple of sentences.",
        )
        require(
            isinstance(self.source, Source | None),
            f"{self.name} has source={self.source!r}. Leave it out; emgdl.read sets it.",
        )
        require(
            isinstance(self.details, Mapping),
            f"{self.name} has details={self.details!r}. Pass, e.g., {{'muscle': 'biceps'}}.",
        )
        object.__setattr__(self, "warnings", tuple(notices("file", self.warnings)))
        object.__setattr__(self, "details", given_details(self.details, f"For {self.name}, "))
        object.__setattr__(self, "signal", self._signal_in_mv(unit))
        object.__setattr__(self, "fs", self._rate_in_hz())

    def _signal_in_mv(self, unit: str) -> np.ndarray:
        scale = millivolts(unit) if isinstance(unit, str) else None
        require(
            scale,
            f"{self.name} has the unknown unit {unit!r}. Give unit= as V, mV or uV, or as the "
            "size of one raw count, e.g. 0.0001mV.",
        )
        require(
            not np.ma.is_masked(self.signal),
            f"{self.name} has masked samples. Fill them, or cut them off.",
        )
        try:
            signal = np.asarray(self.signal)
        except (ValueError, TypeError, RuntimeError) as error:
            raise EmgdlError(
                f"{self.name} is not an array ({error}). Pass one channel as a 1-D NumPy array."
            ) from error
        require(
            signal.ndim == 1 and signal.size and signal.dtype.kind in "fiu",
            f"{self.name} is a {signal.dtype} array of shape {signal.shape}. "
            "Pass one channel of real numbers as a 1-D array.",
        )
        if scale != 1:
            signal = signal.astype(np.float64) * np.float64(scale)
        require(
            float(signal.min()) > -MAX_MV and float(signal.max()) < MAX_MV,
            f"{self.name} holds NaN, infinite or absurdly large values. "
            "Repair them, and give the signal in mV.",
        )
        return np.require(signal, np.float32, ["C", "W"])

    def _rate_in_hz(self) -> float:
        try:
            # A MATLAB file gives a number as a 1x1 array.
            rate = self.fs if np.isscalar(self.fs) else np.asarray(self.fs).item()
            hz = 0.0 if isinstance(rate, str | bytes | bool) else float(rate)  # type: ignore[arg-type]
        except (ValueError, TypeError):
            hz = 0.0
        require(
            0 < hz <= MAX_FS,
            f"{self.name} has a sampling rate of {self.fs!r}. Give it as a number in Hz, "
            "e.g. 4000.",
        )
        return hz

    @property
    def duration_s(self) -> float:
        return len(self.signal) / self.fs
