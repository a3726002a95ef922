"""How a network uses normal values: as one gain, and through six measures of size and shape."""

import math
from collections.abc import Callable, Sequence
from statistics import geometric_mean

import numpy as np
import pandas as pd
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor, nn

from emgdl.contract import HEALTHIEST, Control
from emgdl.data.datamodule import EmgDataModule
from emgdl.features.portable import SIZE_AND_SHAPE, size_and_shape
from emgdl.features.templates import Templates
from emgdl.settings import Settings
from emgdl.utils.devices import device_for_transforms, without_autocast
from emgdl.utils.healthy import healthy_among
from emgdl.utils.memo import remembering, scaled

MIN_FS = 3500
MIN_WINDOW_S = 0.25  # the measures need a few potentials
WINDOWS_PER_RECORD = 4
FEW_RECORDS = 50  # with fewer, what an `init` checkpoint measured is kept
VARIANCE_FLOOR = 0.002
MEASURE_WEIGHT = 0.5
NETWORK_WEIGHT = 0.5
LOG_GAINS = np.linspace(-4, 4, 161)
GAINS_PER_RUN = 16  # the model runs at every sixteenth gain, and the rest are interpolated
WINDOWS_PER_GAIN = 5  # of each control
DISEASES = ("myopathy", "neuropathy")
GAIN_PENALTY = 0.05  # on the squared log gain; it decides where the controls leave it open


class ClassMeasures(nn.Module):
    """By what factor each class changes each measure, and how much records of one class differ."""

    log_factors: Tensor  # (classes, measures), against the healthy of the same cohort
    spreads: Tensor  # (measures,); 0 until it is fitted
    healthy_log_peak: Tensor
    weight: Tensor  # of the log likelihoods, which overstate the evidence as the measures overlap
    network_weight: Tensor  # of the network's logits beside them

    def __init__(self, classes: int, fs: float) -> None:
        super().__init__()
        self.templates = Templates(fs=fs)
        self.register_buffer("log_factors", torch.zeros(classes, len(SIZE_AND_SHAPE)))
        self.register_buffer("spreads", torch.zeros(len(SIZE_AND_SHAPE)))
        self.register_buffer("healthy_log_peak", torch.tensor(0.0))
        self.register_buffer("weight", torch.tensor(MEASURE_WEIGHT))
        self.register_buffer("network_weight", torch.tensor(NETWORK_WEIGHT))

    @property
    def is_fitted(self) -> bool:
        return bool(self.spreads.all())

    def forward(self, signal: Tensor) -> Tensor:
        """(windows, measures) logs, with NaN where a window has no potentials."""
        x = signal.to(device_for_transforms(signal.device)).float()
        with without_autocast(x.device):
            measures = size_and_shape(x, self.templates)
        return torch.stack(list(measures.values()), -1).to(signal.device)

    def evidence(self, log_measures: Tensor, normals: Settings) -> Tensor:
        """(batch, measures) -> (batch, classes, measures) weighted log likelihoods."""
        local = self.spreads.new_tensor([normals[name] for name in SIZE_AND_SHAPE]).log()
        deviations = (log_measures[:, None] - local - self.log_factors) / self.spreads
        return -self.weight * deviations.nan_to_num().square() / 2

    def fit(self, data: EmgDataModule) -> None:
        """It stays unfitted if no cohort of the training part has every class."""
        shape = data.shape
        is_measurable = shape.fs >= MIN_FS and shape.window / shape.fs >= MIN_WINDOW_S
        if healthy_among(data.classes) is None or not is_measurable:
            return
        windows = data.index.windows.iloc[data.index.rows(data.fold, *data.parts_of("train"))]
        if self.is_fitted and windows["record"].nunique() < FEW_RECORDS:
            return
        windows = windows.sample(frac=1, random_state=0).groupby("record").head(WINDOWS_PER_RECORD)
        logs = torch.cat([self(x) for x in data.signal_batches(windows.index.to_numpy())])
        keys = [windows[key].to_numpy() for key in ("cohort", "label", "subject", "record")]
        records = pd.DataFrame(logs.double().numpy()).groupby(keys).mean()
        means = records.groupby(level=[0, 1, 2]).mean().groupby(level=[0, 1]).mean()
        cohorts = [own.to_numpy() for _, own in means.groupby(level=0) if len(own) == shape.classes]
        variance = (records - records.groupby(level=[0, 1]).transform("mean")).pow(2).mean()
        if not cohorts or not np.isfinite(cohorts).all():
            return
        class_means = torch.tensor(np.mean(cohorts, axis=0))
        healthy = class_means[healthy_among(data.classes)]
        self.log_factors.copy_(class_means - healthy)
        self.spreads.copy_(torch.tensor(variance.to_numpy()).add(VARIANCE_FLOOR).sqrt())
        self.healthy_log_peak.copy_(healthy[SIZE_AND_SHAPE.index("peak_mv")])

    def fit_gain(
        self, controls: Sequence[Control], logits_of: Callable[[Tensor], Tensor], classes: list[str]
    ) -> Settings:
        """The `gain` for these people's signals, and their probabilities at the healthiest gain."""
        curves = [_log_probabilities_over_gains(control.signal, logits_of) for control in controls]
        if set(DISEASES) <= set(classes):
            gain = _balancing_gain(mean_over_people(curves, controls), classes)
        else:
            gain = self._gain_to_training_level(controls)
        means = mean_over_people([curve.softmax(dim=-1) for curve in curves], controls)
        healthiest = means[means[:, healthy_among(classes)].argmax()] if classes else means[0, :0]
        return {"gain": gain, HEALTHIEST: healthiest.tolist()}

    def _gain_to_training_level(self, controls: Sequence[Control]) -> float:
        peak = SIZE_AND_SHAPE.index("peak_mv")
        local = mean_over_people([self(c.signal)[:, peak].mean() for c in controls], controls)
        return float((self.healthy_log_peak.cpu() - local).exp())


def _log_probabilities_over_gains(signal: Tensor, logits_of: Callable[[Tensor], Tensor]) -> Tensor:
    """(gains, classes) of one recording. The model runs at a few gains, on a few windows."""
    signal = signal[:: math.ceil(len(signal) / WINDOWS_PER_GAIN)]
    tried = LOG_GAINS[::GAINS_PER_RUN]
    with remembering(signal):
        logits = torch.stack([logits_of(scaled(signal, gain)) for gain in np.exp(tried).tolist()])
    logs = logits.softmax(dim=-1).mean(dim=1).clamp(min=1e-6).log()
    return torch.from_numpy(CubicSpline(tried, logs.detach().cpu().numpy())(LOG_GAINS))


def _balancing_gain(log_probabilities: Tensor, classes: list[str]) -> float:
    """The gain at which healthy people look no more myopathic than neuropathic."""
    myopathy, neuropathy = (log_probabilities[:, classes.index(c)] for c in DISEASES)
    cost = (myopathy - neuropathy).square().numpy() + GAIN_PENALTY * LOG_GAINS**2
    return math.exp(LOG_GAINS[cost.argmin()])


def described(normals: Sequence[Settings]) -> str:
    gain = geometric_mean(values["gain"] for values in normals)
    return (
        f"The signal was scaled by {gain:.2g} to match the training laboratories, and its size "
        "and shape were compared with your healthy people's."
    )


def mean_over_people(values: Sequence[Tensor], controls: Sequence[Control]) -> Tensor:
    """The mean of one value for each recording, with every person counting alike."""
    table = torch.stack(list(values)).cpu()
    person = torch.tensor([control.person for control in controls])
    return torch.stack([table[person == k].mean(dim=0) for k in person.unique()]).mean(dim=0)
