"""The LightningModule around named members: their steps, familiarity and normal values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from emgdl.checkpoint.format import Weights
from emgdl.contract import Assessment, Control
from emgdl.data.batches import Batch, TrainingSet
from emgdl.data.datamodule import PartName
from emgdl.features.portable import SIZE_AND_SHAPE
from emgdl.models import local_normals
from emgdl.models.data_checks import data_of
from emgdl.models.encoders import evaluating
from emgdl.models.familiarity import Familiarity
from emgdl.models.members.base import LogitEnsemble
from emgdl.models.networks import Network
from emgdl.models.scoring import log_by_epoch
from emgdl.settings import Settings, defaults
from emgdl.utils.memo import remembered, remembering, scaled

FAMILIARITY_WINDOWS = 384
SCORED_SHARE = 1 / 8  # of a training batch, where a member would run only for the curves
FEATURES = "features"  # the member that normal values leave out, as it keeps the laboratory's gain


class WindowClassifier(Network):
    """Its logits are the weighted mean of its members'. A subclass calls `set_members`.

    Attributes:
        members: The members by name, with their `shares`.
    """

    def set_members(self, members: LogitEnsemble, main: str, *, judges_signal: bool = True) -> None:
        """`main` gives the embedding. `judges_signal` adds familiarity and normal values."""
        self.members = members
        self.main_member = main
        self.judges_signal = judges_signal
        if judges_signal:
            self.familiarity = Familiarity(members[main].embedding_width)
            self.class_measures = local_normals.ClassMeasures(self.shape.classes, self.shape.fs)

    def forward(self, signal: Tensor, features: Tensor | None = None) -> Tensor:
        """Logits (batch, classes). Without features in the data, the windows are all it needs."""
        return self.members(signal, signal[:, :0] if features is None else features)

    def embed_windows(self, signal: Tensor, features: Tensor) -> Tensor:
        """The main member's embedding."""
        return self.members[self.main_member].embed(signal, self.scaler(features))

    @property
    def member_shares(self) -> dict[str, float]:
        return self.members.shares if len(self.members) > 1 else {}

    # From a batch to its loss.

    def logits_and_loss(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """While training, only the members that learn by gradients take part.

        Each has a loss of its own. Trained jointly, they did no better than the network alone.
        """
        names = self._learning_members()
        if not self.training or not names:
            return super().logits_and_loss(batch)
        features = self.scaler(batch.features)
        logits = {name: self.members.logits(name, batch.signal, features) for name in names}
        losses = [self._loss(own, batch.label) for own in logits.values()]
        return self.members.mean(logits, self.members.shares), torch.stack(losses).mean()

    def _learning_members(self) -> list[str]:
        return [name for name in self.members if self.members[name].learns_by_gradient]

    def _loss(self, logits: Tensor, label: Tensor) -> Tensor:
        return self.choices.loss(logits, label, self.label_smoothing)

    def _shared_step(self, part: PartName, batch: Batch) -> Tensor:
        """Every curve describes the whole model, and each member has scores of its own."""
        if len(self.members) == 1:
            return super()._shared_step(part, batch)
        with remembering(batch.signal):
            logits, loss = self.logits_and_loss(batch)
            count = len(batch.label)
            if part == "train" and len(self._learning_members()) < len(self.members):
                count = math.ceil(SCORED_SHARE * count)
            by_member = self._member_logits(batch, count)
        for name, own in by_member.items():
            self.pass_scorer.collect(self, part, batch.row[:count], own, member=name)
        if part != "train":
            return logits
        logits = self.members.mean(by_member, self.members.shares)
        self.pass_scorer.collect(self, part, batch.row[:count], logits)
        whole_loss = self._loss(logits, batch.label[:count])
        log_by_epoch(self, {"train/loss": whole_loss}, batch_size=count)
        return loss

    @torch.no_grad()
    def _member_logits(self, batch: Batch, count: int) -> dict[str, Tensor]:
        """Of the batch's first windows. The learning members have run on all of them already."""
        features = self.scaler(batch.features)
        logits = {}
        for name in self.members.shares:
            if self.members[name].learns_by_gradient or count == len(features):
                logits[name] = self.members.logits(name, batch.signal, features)[:count].detach()
            else:
                logits[name] = self.members.logits(name, batch.signal[:count], features[:count])
        return logits

    def _own_choices(self) -> dict[str, Settings]:
        own = super()._own_choices()
        return own | {"optimizer": defaults("optimizer", "muon")} if self.judges_signal else own

    def _hidden_matrices(self) -> list[nn.Parameter]:
        return [matrix for member in self.members.each() for matrix in member.hidden_matrices()]

    # What is fitted without gradients.

    def start_from(self, weights: Weights) -> None:
        super().start_from(weights)
        for member in self.members.each():
            member.start_fine_tuning()

    def prepare(self, training: TrainingSet) -> None:
        if self.judges_signal:
            self.class_measures.fit(data_of(self))
        for member in self.members.each():
            member.fit(data_of(self))

    def on_train_batch_end(self, *arguments: Any) -> None:
        """Fit the familiarity after an epoch's last step, before any callback saves the state."""
        super().on_train_batch_end(*arguments)
        is_last = self.trainer.is_last_batch or self.global_step == self.trainer.max_steps
        if not (self.judges_signal and is_last and self.may_be_kept()):
            return
        data = data_of(self)
        rows = np.random.default_rng(0).permutation(data.rows("train"))[:FAMILIARITY_WINDOWS]
        batches = [signal.to(self.familiarity.mean) for signal in data.signal_batches(rows)]
        with evaluating(self):
            embeddings = [self._embedding_of_signal(signal) for signal in batches]
        self.familiarity.fit(torch.cat(embeddings), torch.cat(batches))

    def _embedding_of_signal(self, signal: Tensor) -> Tensor:
        return self.members[self.main_member].embed(signal, signal[:, :0])

    # What a Predictor asks of it.

    def assess(
        self, signal: Tensor, features: Tensor, normals: Settings | None = None
    ) -> Assessment:
        """Normal values rescale the signal, and add the evidence of six measures to the logits."""
        if not self.judges_signal:
            return super().assess(signal, features)
        windows = scaled(signal, normals["gain"]) if normals else signal
        with remembering(windows):
            embedding = self.embed_windows(windows, features)
            if normals and FEATURES in self.members:
                probabilities = (self._logits_of_signal(windows) / self.temperature).softmax(dim=-1)
            else:
                probabilities = self.probabilities(windows, features)
        if not normals:
            return Assessment(probabilities, self.familiarity.unfamiliar(embedding, windows))
        evidence = self.measure_evidence(self.log_measures(signal, features), normals).sum(dim=-1)
        logits = self.class_measures.network_weight * probabilities.log() + evidence
        unfamiliar = self.familiarity.unfamiliar(embedding, windows, normals["familiar_distance"])
        return Assessment(logits.softmax(dim=-1), unfamiliar)

    def _logits_of_signal(self, signal: Tensor) -> Tensor:
        """Without any linear model on features, whose share goes to the main member."""
        shares = dict(self.members.shares)
        shares[self.main_member] += shares.pop(FEATURES, 0)
        return self.members(signal, signal[:, :0], shares)

    @property
    def normals_kind(self) -> str | None:
        return "network" if self.judges_signal and self.class_measures.is_fitted else None

    def fit_normals(self, controls: Sequence[Control]) -> Settings:
        classes = self.training_description.classes if self.training_description else []
        values = self.class_measures.fit_gain(controls, self._logits_of_signal, classes)
        embeddings = [self._embedding_of_signal(values["gain"] * c.signal) for c in controls]
        distance = self.familiarity.limit_for(torch.cat(embeddings))
        return values | {"familiar_distance": float(distance)}

    def describe_normals(self, normals: Sequence[Settings]) -> str:
        left_out = " The linear model on features was left out." if FEATURES in self.members else ""
        return local_normals.described(normals) + left_out

    def measure_spreads(self) -> dict[str, float]:
        return dict(zip(SIZE_AND_SHAPE, self.class_measures.spreads.tolist(), strict=True))

    def log_measures(self, signal: Tensor, features: Tensor) -> Tensor:
        return remembered(signal, "measures", self.class_measures)

    def measure_evidence(self, log_measures: Tensor, normals: Settings) -> Tensor:
        return self.class_measures.evidence(log_measures, normals)
