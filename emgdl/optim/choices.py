"""The `loss`, `optimizer` and `scheduler` that a user chose, and building them for a model."""

import inspect
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from emgdl.cohorts.simulator import CLASSES
from emgdl.errors import EmgdlError, listing, require
from emgdl.optim.muon import MuonAndAdamW
from emgdl.settings import Settings, checked, configure, defaults, locate, with_nested_built

Choice = str | Settings | Callable[..., Any] | None
GROUPS = ("loss", "optimizer", "scheduler")
FROM_MODEL = {"lr": "optimizer", "weight_decay": "optimizer", "label_smoothing": "loss"}
MUON_LR_FACTOR = 3.75


class Choices:
    """What was chosen of each group. A choice without a `_target_` changes the model's own.

    It is no module, so nothing of it reaches a checkpoint.
    """

    def __init__(
        self, loss: Choice = None, optimizer: Choice = None, scheduler: Choice = None
    ) -> None:
        given = dict(zip(GROUPS, (loss, optimizer, scheduler), strict=True))
        self.given = {group: _as_settings(group, choice) for group, choice in given.items()}
        self._unused = {group for group in GROUPS if self.given[group]}
        self._loss: Any = None
        self.plateau: tuple[ReduceLROnPlateau, str] | None = None  # with the score that it watches

    def refuse(self, groups: Collection[str], cause: str) -> None:
        chosen = [group for group in groups if self.given[group]]
        require(not chosen, f"{cause}, so it cannot obey {listing(chosen)}. Drop that setting.")

    def require_used(self) -> None:
        """Call it after a step of training, by when a model has asked for all that it uses."""
        self.refuse(sorted(self._unused), "This model has its own code for training")

    def refuse_superseded(self, overrides: list[str]) -> None:
        keys = {override.lstrip("+").partition("=")[0] for override in overrides}
        for name, group in FROM_MODEL.items():
            require(
                f"model.{name}" not in keys or not self._supersedes(name),
                f"model.{name} would have no effect, as this {group} sets its own {name} or has "
                "none. Drop one of them.",
            )

    def _supersedes(self, name: str) -> bool:
        """Whether the model's argument of this name, one of FROM_MODEL, has no effect."""
        settings = self.given[FROM_MODEL[name]]
        if name in settings or "_target_" not in settings:
            return name in settings
        return _is_object(settings) or name not in _parameters(_target(FROM_MODEL[name], settings))

    def loss(self, logits: Tensor, label: Tensor, label_smoothing: float) -> Tensor:
        """The loss of (batch, classes) logits."""
        self._unused.discard("loss")
        if not self.given["loss"]:
            return nn.functional.cross_entropy(logits, label, label_smoothing=label_smoothing)
        if self._loss is None:
            self._loss = self._built_loss(label_smoothing)
        if isinstance(self._loss, nn.Module):
            self._loss.to(logits.device)
        return self._loss(logits, label)

    def check_loss(self, classes: int, label_smoothing: float) -> None:
        if not self.given["loss"]:
            return
        with _explained("loss"):
            loss = self._built_loss(label_smoothing)
            value = loss(torch.eye(classes).repeat(2, 1), torch.arange(classes).repeat(2))
        require(
            isinstance(value, Tensor) and value.ndim == 0,
            "loss must give one number for (logits, labels). Have it take the mean over the batch.",
        )

    def optimizers(
        self,
        model: nn.Module,
        own: dict[str, Settings],
        *,
        steps: float,
        hidden: Collection[nn.Parameter] = (),
        lr_factors: dict[str, float] | None = None,
        validates: bool = True,
        is_trial: bool = False,
    ) -> Any:
        """What `configure_optimizers` returns.

        Args:
            model: Its parameters are trained, and its `lr` and `weight_decay` are the defaults.
            own: The model's own `optimizer` and `scheduler`.
            steps: The length of training, which may be infinite.
            hidden: The matrices for Muon.
            lr_factors: On the learning rate, by the names of the parameters that have another rate.
            validates: Whether there is a validation part.
            is_trial: Only check the settings.
        """
        settings = self._chosen_or_own("optimizer", own)
        optimizer = _optimizer(settings, model, hidden, lr_factors or {})
        # One cycle also moves Adam's first beta, unless the user has set that.
        cycles = "betas" in optimizer.defaults and not ("betas" in settings or _is_object(settings))
        schedule = self._scheduler(self._chosen_or_own("scheduler", own), optimizer, steps, cycles)
        if is_trial:
            _try_a_step(settings, _rates_of(model, settings))
        else:
            self._unused -= {"optimizer", "scheduler"}
        if schedule is None:
            return optimizer
        if isinstance(schedule["scheduler"], ReduceLROnPlateau):
            # Lightning steps it after saving a checkpoint, so a resumed run would miss a step.
            monitor = schedule["monitor"]
            self.plateau = schedule["scheduler"], monitor if validates else "train/loss"
            schedule |= {"strict": False, "monitor": self.plateau[1]}
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def end_epoch(self, scores: dict[str, Tensor]) -> None:
        if self.plateau:
            scheduler, monitor = self.plateau
            require(
                monitor in scores,
                f"scheduler.monitor={monitor} is not logged. Choose one of: {listing(scores)}.",
            )
            scheduler.step(float(scores[monitor]))

    def _chosen_or_own(self, group: str, own: dict[str, Settings]) -> Settings:
        given = self.given[group]
        return given if "_target_" in given else _as_settings(group, own[group]) | given

    def _built_loss(self, label_smoothing: float) -> Any:
        settings = self._chosen_or_own("loss", {"loss": defaults("loss", "cross_entropy")})
        loss = settings["_target_"]
        if not _is_object(settings):
            weights = {k: torch.tensor(v).float() for k, v in settings.items() if _is_weight(k, v)}
            loss = _built("loss", settings | weights, label_smoothing=label_smoothing)
        require(
            not isinstance(loss, nn.Module) or not any(p.requires_grad for p in loss.parameters()),
            "loss has parameters, which would not be trained. Put them into a model of your own.",
        )
        return loss

    def _scheduler(
        self, settings: Settings, optimizer: Optimizer, steps: float, cycle_momentum: bool
    ) -> dict[str, Any] | None:
        settings = dict(settings)
        if settings["_target_"] is None:
            require(
                len(settings) == 1, "scheduler has options but no _target_. Choose a scheduler."
            )
            return None
        follows_steps = "total_steps" in _parameters(_target("scheduler", settings))
        if follows_steps and (steps < 0 or math.isinf(steps)):
            self.refuse(["scheduler"], "Training has no last step")
            return None
        interval = settings.pop("interval", "step" if follows_steps else "epoch")
        require(interval in ("step", "epoch"), "scheduler.interval must be step or epoch.")
        require(
            interval == "step" or not follows_steps,
            "This scheduler counts batches, so it cannot step by epoch. Drop scheduler.interval.",
        )
        monitor = settings.pop("monitor", None)
        context: Settings = {"total_steps": int(steps)} if follows_steps else {}
        if str(settings["_target_"]).startswith("emgdl."):
            context["cycle_momentum"] = cycle_momentum
        scheduler = _built("scheduler", settings, optimizer, **context)
        require(isinstance(scheduler, LRScheduler), "scheduler must be an LRScheduler. Name one.")
        watches = isinstance(scheduler, ReduceLROnPlateau)
        require(watches or not monitor, "scheduler.monitor is only for scheduler=plateau. Drop it.")
        require(not watches or interval == "epoch", "A plateau is judged by epoch. Drop interval.")
        schedule = {"scheduler": scheduler, "interval": interval}
        return schedule | {"monitor": monitor or "val/loss"} if watches else schedule


def _optimizer(
    settings: Settings,
    model: nn.Module,
    hidden: Collection[nn.Parameter],
    lr_factors: dict[str, float],
) -> Optimizer:
    target = _target("optimizer", settings)
    is_muon = isinstance(target, type) and issubclass(target, MuonAndAdamW)
    require(hidden or not is_muon, "This model has no hidden layer for Muon. Use optimizer=adamw.")
    for_muon = {id(parameter) for parameter in hidden} if is_muon else set()
    # A resumed optimiser depends on the order of the groups, and of the parameters in each.
    by_kind: dict[tuple[bool, float], list[nn.Parameter]] = {}
    for name, parameter in model.named_parameters():
        kind = (id(parameter) in for_muon, lr_factors.get(name, 1))
        by_kind.setdefault(kind, []).append(parameter)
    groups, factors = [], []
    for muon, factor in sorted(by_kind):
        groups.append({"params": by_kind[muon, factor], **({"muon": True} if muon else {})})
        factors.append(factor * MUON_LR_FACTOR if muon else factor)
    optimizer = _built("optimizer", settings, groups, **_rates_of(model, settings))
    require(isinstance(optimizer, Optimizer), "optimizer must be a torch Optimizer. Name one.")
    for group, factor in zip(optimizer.param_groups, factors, strict=False):
        if isinstance(group.get("lr"), int | float):
            group["lr"] = group["initial_lr"] = group["lr"] * factor
    return optimizer


def _rates_of(model: nn.Module, settings: Settings) -> Settings:
    """The model's defaults for its optimiser."""
    names = () if _is_object(settings) else ("lr", "weight_decay")
    return {name: getattr(model, name) for name in names if hasattr(model, name)}


def _try_a_step(settings: Settings, rates: Settings) -> None:
    """Some optimisers, such as SparseAdam, refuse ordinary gradients only at their first step."""
    if str(settings["_target_"]).startswith("emgdl."):
        return
    weight = nn.Parameter(torch.ones(2, 2))
    weight.grad = torch.ones(2, 2)
    optimizer = _built("optimizer", settings, [{"params": [weight]}], **rates)
    with _explained("optimizer"):
        optimizer.step(lambda: weight.sum().detach())


def _as_settings(group: str, choice: Choice) -> Settings:
    if isinstance(choice, str):
        choice = defaults(group, choice)
    if callable(choice):
        return {"_target_": choice}
    settings = checked(group, choice or {}, dict[str, Any])
    unset = {"_partial_", *(name for name in FROM_MODEL if settings.get(name) is None)}
    return {name: value for name, value in settings.items() if name not in unset}


def _is_object(settings: Settings) -> bool:
    return callable(settings["_target_"])


def with_listed_weights(loss: Settings, classes: list[str]) -> Settings:
    """`loss.weight` by class names, as a list. A class that it does not name has a weight of 1."""
    if not isinstance(by_name := loss.get("weight"), dict):
        return loss
    # The usual classes may be absent, so that one experiment suits any choice of them.
    unknown = sorted(map(str, by_name.keys() - {*classes, *CLASSES}))
    require(not unknown, f"loss.weight names {listing(unknown)}. Choose from: {listing(classes)}.")
    return loss | {"weight": [by_name.get(name, 1) for name in classes]}


def _is_weight(name: str, value: Any) -> bool:
    """torch's losses take their classes' weights as a tensor."""
    return name.endswith("weight") and isinstance(value, list)


def _target(group: str, settings: Settings) -> Any:
    return settings["_target_"] if _is_object(settings) else locate(settings["_target_"], group)


def _parameters(target: Any) -> Collection[str]:
    return inspect.signature(target).parameters


def _built(group: str, settings: Settings, *first: Any, **context: Any) -> Any:
    options = {name: value for name, value in settings.items() if name != "_target_"}
    options = with_nested_built(group, options) | {"_args_": first}
    with _explained(group):
        return configure(group, _target(group, settings), options, **context)


@contextmanager
def _explained(group: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError, RuntimeError, IndexError) as error:
        raise EmgdlError(f"{group} cannot be used: {error}. Change its settings.") from error
