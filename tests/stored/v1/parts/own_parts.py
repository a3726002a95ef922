"""One part of each kind, as a user wrote them for the first release."""

from functools import partial

import torch
from torch import nn
from torch.nn import functional as F

import emgdl
from emgdl.data import Cohort, Record
from emgdl.denoise import Denoiser
from emgdl.features import FeatureSet
from emgdl.models import Classifier, Shape


class Clinic(Cohort):
    name = "clinic"

    def __init__(self, people):
        self.people = people

    def records(self):
        for label in ("healthy", "myopathy", "neuropathy"):
            for person in range(self.people):
                name = f"{label}-{person}"
                yield Record(name, name, label, partial(self.load, label, person))

    def load(self, label, person):
        return emgdl.Recording(emgdl.simulate(label, subject=person, duration_s=2).signal, 8000)


class Clipper(nn.Hardtanh):
    def __init__(self, limit_mv):
        super().__init__(-limit_mv, limit_mv)


class Smoother(Denoiser):
    def __init__(self, fs, width_ms):
        super().__init__()
        self.size = 2 * round(width_ms * fs / 2000) + 1

    def denoise(self, x):
        return F.avg_pool1d(x[:, None], self.size, 1, self.size // 2)[:, 0]


class Spread(FeatureSet):
    def __init__(self):
        super().__init__()
        self.names = ["log_sd", "log_slope"]

    def measure(self, x):
        return torch.stack([x.std(dim=-1), x.diff().std(dim=-1)], dim=-1).log()


class Peak(nn.Module):
    def __init__(self):
        super().__init__()
        self.names = ["peak"]

    def forward(self, x):
        return x.abs().amax(dim=-1, keepdim=True)


class Invert(nn.Module):
    def forward(self, x):
        return -x


class Minimal(Classifier):
    def __init__(self, shape: Shape):
        super().__init__(shape)
        self.layer = nn.Linear(shape.features + 1, shape.classes)

    def forward(self, signal, features):
        return self.layer(torch.cat([features, signal.std(dim=-1, keepdim=True)], dim=-1))


class Hooked(Classifier):
    """It replaces Lightning's hooks, and calls none of those in the base class."""

    reads_signal = False

    def __init__(self, shape, seed, lr):
        super().__init__(shape, label_smoothing=0.1)
        self.require_features()
        self.seed, self.lr = seed, lr
        self.layer = nn.Linear(shape.features, shape.classes)
        self.register_buffer("centres", torch.zeros(shape.classes, shape.features))

    def check(self, loading):
        assert loading.batch_size

    def prepare(self, training):
        for k in range(self.shape.classes):
            self.centres[k] = training.features[training.label == k].mean(dim=0)

    def forward(self, signal, features):
        return self.layer(features) - torch.cdist(features, self.centres)

    def training_step(self, batch):
        signal, features, label, _ = batch
        return F.cross_entropy(self.logits(signal, features), label)

    def validation_step(self, batch):
        return self.logits(batch.signal, batch.features)

    def setup(self, stage):
        self.passes = 0

    def on_validation_epoch_end(self):
        self.passes += 1

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), self.lr)

    def importance(self):
        return self.layer.weight.detach().abs().sum(dim=0)
