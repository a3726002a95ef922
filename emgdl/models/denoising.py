"""The LightningModule that trains the network of `denoise=gcd_net`."""

from collections import deque
from pathlib import Path
from typing import Annotated, Any, Self

import torch
from lightning import LightningModule
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor, nn

from emgdl.cohorts.base import shared_name_of
from emgdl.cohorts.digests import Seen, seen_in
from emgdl.data.denoising import DenoisingDataModule, Pairs
from emgdl.denoise import CopulaDenoiser
from emgdl.denoise.learnt import CONTRACT, built_network, corrected
from emgdl.denoise.weights_file import DenoiserWeights
from emgdl.dsp.lines import remove_lines
from emgdl.errors import EmgdlError, require
from emgdl.models.scoring import log_by_epoch
from emgdl.optim.choices import Choice, Choices
from emgdl.optim.muon import hidden_matrices
from emgdl.settings import (
    BUILT_FROM,
    FROM_YAML,
    INCOMPLETE,
    Settings,
    defaults,
    defaults_from,
    settings_of,
)
from emgdl.utils.devices import device_for_transforms, without_autocast

# Of gcd's error. Beyond a few dB, a further gain counts less than one where gcd does poorly.
ERROR_FLOOR = 0.3
INIT_LR_FACTOR = 0.1
RECENT_WINDOWS = 200


@defaults_from("model", defaults("task", "denoise")["model"])
class DenoisingModule(LightningModule):
    """Trains a network to correct `gcd`'s estimate, with a `DenoisingDataModule`.

    For "val" and "test" it logs `PART/gain_db/KIND` for each kind of noise, `PART/gcd_gain_db/KIND`
    beside it, and `PART/gain_over_gcd_db`, which is the mean difference.

    Args:
        network: An `nn.Module`, or its settings. Its `forward(noisy, estimate)` or `forward(noisy)`
            gets (batch, time) signals of any length with an SD of 1, and keeps their shape.
        crops: `gcd` needs windows of seconds, and the network learns faster from many short pieces.
            So each step takes this many pieces from the epoch's recent windows.
        crop_samples: Their length.
        lr: The peak of AdamW's one-cycle learning rate. Muon's is proportional to it.
        weight_decay: That of both.

    Attributes:
        gains: By part, (windows, kinds, 2): the network's gain in dB and `gcd`'s. It is NaN for
            the windows that were not scored.
    """

    def __init__(
        self,
        *,
        network: nn.Module | Settings = FROM_YAML,
        crops: PositiveInt = FROM_YAML,
        crop_samples: Annotated[int, Field(ge=1024)] = FROM_YAML,
        lr: PositiveFloat = FROM_YAML,
        weight_decay: NonNegativeFloat = FROM_YAML,
    ) -> None:
        super().__init__()
        self.network = built_network(network)
        self.crops = crops
        self.crop_samples = crop_samples
        self._recent: deque[Tensor] = deque(maxlen=RECENT_WINDOWS)
        self.lr = lr
        self.weight_decay = weight_decay
        self.choices = Choices()
        self.gcd: Settings = {
            k: v for k, v in defaults("denoise", "gcd").items() if k != "_target_"
        }
        self.gains: dict[str, Tensor] = {}
        self._seen_before: Seen | None = None
        self._lr_factors: dict[str, float] = {}
        self._check_network()

    def _check_network(self) -> None:
        require(any(True for _ in self.parameters()), "model.network has no weights to train.")
        for samples in (4096, 3001):
            probe = torch.randn(2, samples, generator=torch.Generator().manual_seed(0))
            try:
                with torch.no_grad():
                    corrected(self.network.eval(), probe.to(self.device), probe.to(self.device))
            except (RuntimeError, TypeError, ValueError, IndexError) as error:
                raise EmgdlError(
                    f"model.network fails on a batch of shape (2, {samples}): {error} {CONTRACT}"
                ) from error
        self.network.train()

    def train_with(
        self, *, loss: Choice = None, optimizer: Choice = None, scheduler: Choice = None
    ) -> Self:
        """As `Classifier.train_with`. A loss takes the cleaned signals and the clean ones."""
        self.choices = Choices(loss, optimizer, scheduler)
        given = self.choices.given["loss"]
        require(
            not given
            or not str(given.get("_target_", "FocalLoss")).endswith(("EntropyLoss", "FocalLoss")),
            "That loss is for classes, so task=denoise cannot obey it. Drop it, or name one for "
            "signals, such as +loss._target_=torch.nn.L1Loss.",
        )
        self._optimizers(100, is_trial=True)
        return self

    def start_from(self, stored: DenoiserWeights) -> None:
        try:
            self.network.load_state_dict(stored.weights)
        except RuntimeError:
            raise EmgdlError(
                "init has another network. Drop the overrides that change it."
            ) from None
        self.gcd = stored.recipe["gcd"]
        self._lr_factors = {name: INIT_LR_FACTOR for name, _ in self.named_parameters()}
        self._seen_before = stored.seen

    def forward(self, noisy: Tensor, fs: float) -> tuple[Tensor, Tensor]:
        """The cleaned (batch, time) signals, and `gcd`'s estimate."""
        without_lines, estimate = self._by_gcd(noisy, fs)
        return corrected(self.network, without_lines, estimate), estimate

    @torch.no_grad()
    def _by_gcd(self, noisy: Tensor, fs: float) -> tuple[Tensor, Tensor]:
        x = noisy.to(device_for_transforms(noisy.device))
        options: Settings = self.gcd | {"lines": False}
        with without_autocast(x.device):
            x = remove_lines(x, fs)
            estimate: Any = CopulaDenoiser(fs=fs, **options)(x)
        return x.to(noisy.device), estimate.to(noisy.device)

    def training_step(self, batch: Pairs) -> Tensor:
        self._recent.extend(torch.stack([batch.clean, *self._by_gcd(batch.noisy, batch.fs)], dim=1))
        windows = [
            self._recent[k] for k in torch.randint(len(self._recent), (self.crops,)).tolist()
        ]
        samples = min(self.crop_samples, *(window.shape[-1] for window in windows))
        starts = [int(torch.randint(window.shape[-1] - samples + 1, ())) for window in windows]
        crops = [w[:, start : start + samples] for w, start in zip(windows, starts, strict=True)]
        clean, noisy, estimate = torch.stack(crops, dim=1)
        loss = self._loss(corrected(self.network, noisy, estimate), estimate, clean)
        log_by_epoch(self, {"train/loss": loss}, batch_size=len(batch.row))
        return loss

    def _loss(self, cleaned: Tensor, estimate: Tensor, clean: Tensor) -> Tensor:
        """By default, the error's power in dB, relative to `gcd`'s."""
        if self.choices.given["loss"]:
            return self.choices.loss(cleaned, clean, 0)
        return (
            10 * (_power(cleaned - clean) / _power(estimate - clean) + ERROR_FLOOR).log10().mean()
        )

    def validation_step(self, batch: Pairs) -> None:
        self._score("val", batch)

    def test_step(self, batch: Pairs) -> None:
        self._score("test", batch)

    def _score(self, part: str, batch: Pairs) -> None:
        outputs = self(batch.noisy, batch.fs)
        errors = torch.stack([_power(output - batch.clean) for output in outputs], dim=-1)
        gains = 10 * (_power(batch.noisy - batch.clean)[:, None] / errors).log10()
        self._totals[batch.row[0]] += torch.cat([gains, torch.ones_like(gains[:, :1])], dim=-1)
        if part == "val":
            log_by_epoch(
                self, {"val/loss": self._loss(outputs[0], outputs[1], batch.clean)}, batch_size=1
            )

    def on_validation_epoch_start(self) -> None:
        shape = len(self._data.windows), len(self._data.kinds), 3  # two gains, and a count
        self._totals = torch.zeros(shape, device=self.device)

    on_test_epoch_start = on_validation_epoch_start

    def on_validation_epoch_end(self) -> None:
        self._log_gains("val")

    def on_test_epoch_end(self) -> None:
        self._log_gains("test")

    def _log_gains(self, part: str) -> None:
        totals: Any = self.trainer.strategy.reduce(self._totals, reduce_op="sum")
        self.gains[part] = (totals[..., :2] / totals[..., 2:]).cpu()
        means = self.gains[part].nanmean(dim=0)
        scores = {f"{part}/gain_over_gcd_db": (means[:, 0] - means[:, 1]).mean()}
        for kind, (own, of_gcd) in zip(self._data.kinds, means, strict=True):
            scores |= {f"{part}/gain_db/{kind}": own, f"{part}/gcd_gain_db/{kind}": of_gcd}
        log_by_epoch(self, {name: float(value) for name, value in scores.items()})

    def on_train_epoch_end(self) -> None:
        if self._recent:  # resuming replays an epoch's end
            self.choices.end_epoch(self.trainer.callback_metrics)
        self._recent.clear()  # so that a resumed run draws the same pieces

    def configure_optimizers(self) -> Any:
        validates = bool(len(self._data.rows("val")) and self.trainer.limit_val_batches)
        return self._optimizers(self.trainer.estimated_stepping_batches, validates=validates)

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not (self.choices.plateau and scheduler is self.choices.plateau[0]):
            super().lr_scheduler_step(scheduler, metric)

    def _optimizers(self, steps: float, **options: Any) -> Any:
        # Muon's steps have one size, which is too large for a layer that starts at zero.
        of_network = getattr(self.network, "hidden_matrices", None)
        hidden = of_network() if of_network else hidden_matrices(self.network)[1:-1]
        own = {
            "optimizer": defaults("optimizer", "muon" if hidden else "adamw"),
            "scheduler": defaults("scheduler", "one_cycle"),
        }
        return self.choices.optimizers(
            self, own, steps=steps, hidden=hidden, lr_factors=self._lr_factors, **options
        )

    @property
    def _data(self) -> DenoisingDataModule:
        data = getattr(self.trainer, "datamodule", None)
        if not isinstance(data, DenoisingDataModule):
            raise EmgdlError("Pass a DenoisingDataModule itself to the Trainer, not its loaders.")
        return data

    def save(self, path: str | Path) -> None:
        """After fitting, write the file that `denoise.weights` and `emgdl.denoiser` take."""
        network = vars(self.network).get(BUILT_FROM) or settings_of(self.network)
        require(
            INCOMPLETE not in network,
            "The network's attributes do not rebuild it. Keep each argument under its own name.",
        )
        data = self._data
        records = data.records_of("train", "val")
        DenoiserWeights(
            recipe={"network": network, "gcd": self.gcd, "fs": data.fs},
            weights={name: value.cpu() for name, value in self.network.state_dict().items()},
            seen=seen_in(records, self._seen_before),
            trained_on={
                "data": shared_name_of(data.cohort),
                "simulated": data.cohort.simulated,
                "subjects": len({info.record.subject for info in records}),
                "records": len(records),
            },
        ).save(Path(path))


def _power(x: Tensor) -> Tensor:
    return x.float().square().mean(dim=-1) + 1e-12
