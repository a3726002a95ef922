"""The features of Khan et al. (2019): seven in time, nine of the spectrum, and MFCCs."""

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from scipy import fft
from torch import Tensor

from emgdl.dsp.statistics import TINY, crossing_rate, ratio, rms, standard_moment
from emgdl.errors import require
from emgdl.features.base import FeatureSet

TIME = "mean kurtosis peak_to_peak shape_factor energy jitter crossing_rate"
SPECTRAL = "centroid spread skewness kurtosis flux rolloff flatness crest decrease"
MEL_BANDS = 26
ROLLOFF = 0.85


class TimeSpectral(FeatureSet):
    """Spectral features and MFCCs are means over half-overlapping Hann frames.

    Args:
        fs: The sampling rate in Hz.
        frame_ms: The length of those frames.
        mfccs: The number of mel-frequency cepstral coefficients.
    """

    def __init__(self, *, fs: PositiveFloat, frame_ms: PositiveFloat, mfccs: PositiveInt) -> None:
        super().__init__()
        require(mfccs <= MEL_BANDS, f"features.time_spectral.mfccs can be {MEL_BANDS} at most.")
        self.frame = max(8, round(frame_ms * fs / 1000))
        self.min_samples = 2 * self.frame
        self.hz = fft.rfftfreq(self.frame, 1 / fs)
        mel = np.log1p(self.hz / 700)
        centres, step = np.linspace(0, np.log1p(fs / 2 / 700), MEL_BANDS + 2, retstep=True)
        self.triangles = (1 - np.abs(mel[:, None] - centres[1:-1]) / step).clip(min=0)
        self.cosines = fft.dct(np.eye(MEL_BANDS), norm="ortho")[:, :mfccs]
        self.names = [*TIME.split(), *(f"spectral_{name}" for name in SPECTRAL.split())]
        self.names += [f"mfcc_{k}" for k in range(mfccs)]

    def measure(self, x: Tensor) -> Tensor:
        in_time = [
            x.mean(dim=-1),
            standard_moment(x, 4),
            x.amax(dim=-1) - x.amin(dim=-1),
            ratio(rms(x), x.abs().mean(dim=-1)),
            x.square().sum(dim=-1),
            x.diff().abs().mean(dim=-1),
            crossing_rate(x),
        ]
        window = torch.hann_window(self.frame, dtype=x.dtype, device=x.device)
        size = torch.fft.rfft(x.unfold(-1, self.frame, self.frame // 2) * window).abs()
        hz, triangles, cosines = (x.new_tensor(a) for a in (self.hz, self.triangles, self.cosines))
        mfccs = ((size.square() @ triangles + 1e-12).log() @ cosines).mean(dim=1)
        spectral = [values.mean(dim=1) for values in _spectral(size, hz)]
        return torch.cat([torch.stack(in_time + spectral, dim=-1), mfccs], dim=-1)


def _spectral(size: Tensor, hz: Tensor) -> list[Tensor]:
    """Descriptors of (batch, frames, bins) magnitudes, in the order of SPECTRAL."""
    share = ratio(size, size.sum(dim=-1, keepdim=True))
    centroid = share @ hz
    offset = hz - centroid[..., None]
    spread, third, fourth = ((share * offset**order).sum(dim=-1) for order in (2, 3, 4))
    bins = torch.arange(1, len(hz), dtype=hz.dtype, device=hz.device)
    return [
        centroid,
        spread.sqrt(),
        ratio(third, spread**1.5),
        ratio(fourth, spread**2),
        share.diff(dim=1).square().sum(dim=-1),
        hz[(share.cumsum(dim=-1) < ROLLOFF).sum(dim=-1) % len(hz)],
        ratio((size.square() + TINY).log().mean(dim=-1).exp(), size.square().mean(dim=-1)),
        ratio(size.amax(dim=-1), rms(size)),
        ratio(((size[..., 1:] - size[..., :1]) / bins).sum(dim=-1), size[..., 1:].sum(dim=-1)),
    ]
