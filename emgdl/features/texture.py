"""The texture of the band envelopes, as a feature set."""

from pydantic import PositiveFloat
from torch import Tensor

from emgdl.dsp.texture import MIN_SAMPLES, texture, texture_names
from emgdl.features.base import FeatureSet


class Texture(FeatureSet):
    """The size, peakedness, rhythms and correlations of the envelopes of twelve bands.

    Args:
        fs: The sampling rate in Hz.
    """

    min_samples = MIN_SAMPLES

    def __init__(self, *, fs: PositiveFloat) -> None:
        super().__init__()
        self.fs = fs
        self.names = texture_names()

    def measure(self, x: Tensor) -> Tensor:
        return texture(x, self.fs)
