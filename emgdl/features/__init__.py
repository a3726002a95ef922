"""Feature sets. Checkpoints name these classes as they are exported here."""

from collections.abc import Sequence
from typing import Any

from torch import nn

from emgdl.errors import require
from emgdl.features.amplitude import Amplitude
from emgdl.features.base import Concatenation, FeatureSet
from emgdl.features.fractal import FractalLbp
from emgdl.features.modulation import Modulation
from emgdl.features.muap import Muap
from emgdl.features.portable import Portable
from emgdl.features.shortcut import Shortcut
from emgdl.features.subbands import Dwt, Multiscale, Tqwt
from emgdl.features.templates import Templates
from emgdl.features.texture import Texture
from emgdl.features.time_spectral import TimeSpectral
from emgdl.features.units import Units
from emgdl.settings import build, defaults

__all__ = [
    "Amplitude",
    "Dwt",
    "FeatureSet",
    "FractalLbp",
    "Modulation",
    "Muap",
    "Multiscale",
    "Portable",
    "Shortcut",
    "Templates",
    "Texture",
    "TimeSpectral",
    "Tqwt",
    "Units",
    "feature_set",
]


def feature_set(name: str | Sequence[str], fs: float, **options: Any) -> nn.Module:
    """A module from (batch, time) windows in mV to a (batch, len(module.names)) table.

    Args:
        name: A file of conf/features/, such as "muap". A list gives the sets side by side.
        fs: The windows' sampling rate in Hz.
        **options: Settings of that file to change.

    Examples:
        >>> feature_set("amplitude", fs=4000).names
        ['mean_mv', 'range_mv']
    """
    if not isinstance(name, str):
        require(not options, "Options apply to one feature set. Build each set on its own.")
        return Concatenation({part: feature_set(part, fs) for part in name})
    settings = defaults("features", name)
    return build("features", settings[name] | options, fs=fs) if settings else Concatenation({})
