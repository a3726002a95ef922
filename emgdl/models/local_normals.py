"""How a network uses normal values: as one gain, and through six measures of size and shape."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from emgdl.contract import Control
from emgdl.data.datamodule import EmgDataModule
from emgdl.features.portable import SIZE_AND_SHAPE, size_and_shape
from emgdl.features.templates import Templates
from emgdl.settings import Settings
from emgdl.utils.devices import without_autocast

MIN_FS = 3500
MIN_WINDOW_S = 0.25  # the measures need a few potentials
WINDOWS_PER_RECORD = 4
FEW_RECORDS = 50  # with fewer, what an `init` checkpoint measured is kept
VARIANCE_FLOOR = 0.002
MEASURE_WEIGHT = 0.5
NETWORK_WEIGHT = 0.5
LOG_GAINS = np.linspace(-4, 4, 161)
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
        with without_autocast(signal.device):
            return torch.stack(list(size_and_shape(signal.float(), self.templates).values()), -1)

    def evidence(self, log_measures: Tensor, normals: Settings) -> Tensor:
        """(batch, measures) -> (batch, classes, measures) weighted log likelihoods."""
        local = self.spreads.new_tensor([normals[name] for name in SIZE_AND_SHAPE]).log()
        deviations = (log_measures[:, None] - local - self.log_factors) / self.spreads
        return -self.weight * deviations.nan_to_num().square() / 2

    def fit(self, data: EmgDataModule) -> None:
        """It stays unfitted if no cohort of the training part has every class."""
        shape = data.shape
        is_measurable = shape.fs >= MIN_FS and shape.window / shape.fs >= MIN_WINDOW_S
        if "healthy" not in data.classes or not is_measurable:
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
        healthy = class_means[data.classes.index("healthy")]
        self.log_factors.copy_(class_means - healthy)
        self.spreads.copy_(torch.tensor(variance.to_numpy()).add(VARIANCE_FLOOR).sqrt())
        self.healthy_log_peak.copy_(healthy[SIZE_AND_SHAPE.index("peak_mv")])

    def gain_to_training_level(self, controls: Sequence[Control]) -> float:
        peak = SIZE_AND_SHAPE.index("peak_mv")
        local = mean_over_people([self(c.signal)[:, peak].mean() for c in controls], controls)
        return float((self.healthy_log_peak.cpu() - local).exp())


def curves_over_gains(
    controls: Sequence[Control], probabilities_at: Callable[[Control, Tensor], Tensor]
) -> list[Tensor]:
    """Each recording's (gains, classes), from a function of it and a tensor of log gains."""
    log_gains = torch.tensor(LOG_GAINS, dtype=torch.float32)
    return [probabilities_at(control, log_gains) for control in controls]


def balancing_gain(curves: list[Tensor], controls: Sequence[Control], classes: list[str]) -> float:
    """The gain at which healthy people look no more myopathic than neuropathic."""
    log_gains = torch.tensor(LOG_GAINS, dtype=torch.float32)
    mean = mean_over_people([curve.clamp(min=1e-6).log() for curve in curves], controls)
    imbalance = mean[:, classes.index("myopathy")] - mean[:, classes.index("neuropathy")]
    return float(log_gains[(imbalance.square() + GAIN_PENALTY * log_gains.square()).argmin()].exp())


def mean_over_people(values: Sequence[Tensor], controls: Sequence[Control]) -> Tensor:
    """The mean of one value for each recording, with every person counting alike."""
    table = torch.stack(list(values)).cpu()
    person = torch.tensor([control.person for control in controls])
    return torch.stack([table[person == k].mean(dim=0) for k in person.unique()]).mean(dim=0)
