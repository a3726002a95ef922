"""Fitting and testing the folds of a run."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.fabric.utilities import move_data_to_device
from sklearn.exceptions import ConvergenceWarning
from torch import Tensor

from emgdl.checkpoint.format import Checkpoint, Weights
from emgdl.data.datamodule import EmgDataModule
from emgdl.errors import listing, require
from emgdl.evaluation.decision import Decision
from emgdl.evaluation.voting import Calls, pool
from emgdl.models.base import Classifier
from emgdl.models.data_checks import check_trainable
from emgdl.models.loading import build_model
from emgdl.optim.choices import GROUPS, with_listed_weights
from emgdl.settings import Settings, checked, configure
from emgdl.training.callbacks import History
from emgdl.training.fitting import Fit, Fitter, ScoredPart
from emgdl.training.model_views import write_views
from emgdl.training.overrides import key_of
from emgdl.training.search import candidates, merit, with_choice
from emgdl.training.trainers import TrainerFactory
from emgdl.training.transfer import freeze_pretrained, start_from_checkpoint
from emgdl.training.weights_file import weights_file
from emgdl.utils.tensor_files import load_tensors, save_tensors

NOT_VALIDATED = (
    "The trainer's settings turned validation off, so the model is neither calibrated nor refitted."
)
MUST_CALL_SUPER = (
    "The model replaces one of Lightning's hooks, such as setup or on_validation_epoch_end, and so "
    "was not prepared or scored. Call the same hook of super() in it."
)
ALWAYS_FITTED = ("scaler.", "temperature")


class WindowProbabilities(NamedTuple):
    row: Tensor  # (windows,) in the table of windows
    probabilities: Tensor  # (windows, classes)
    threshold: float | None = None  # of the fold's operating point
    members: dict[str, Tensor] | None = None  # each member's own probabilities


@dataclass(frozen=True)
class FoldResult:
    weights: Weights
    history: History
    best_epoch: int
    importance: Tensor | None
    seconds: dict[str, float]
    test: WindowProbabilities  # under `test=false`, its probabilities have no columns
    val: WindowProbabilities | None = None
    warnings: list[str] = field(default_factory=list)
    peak_lr: float | None = None
    choice: Settings = field(default_factory=dict)  # of `model.search`
    candidates: list[Settings] = field(default_factory=list)  # with their validation scores
    shares: dict[str, float] | None = None  # of the members, where they depend on the choice

    def save(self, path: Path) -> None:
        parts = {"test": self.test._asdict(), "val": self.val._asdict() if self.val else None}
        save_tensors(path, vars(self) | parts)

    @classmethod
    def load(cls, path: Path) -> "FoldResult":
        content = load_tensors(path)
        for part in ("val", "test"):
            if content.get(part):
                content[part] = WindowProbabilities(**content[part])
        return cls(**content)


class FoldTrainer:
    """Fits a fold, fits it again with the validation part added, and tests it.

    Its constructor refuses whatever settings would fail later, before any signal is read.
    """

    def __init__(
        self,
        settings: Settings,
        data: EmgDataModule,
        trainers: TrainerFactory,
        init: Checkpoint | None,
    ) -> None:
        self.settings, self.data, self.trainers, self.init = settings, data, trainers, init
        self.candidates = candidates(settings)
        self.tests: bool = checked("test", settings["test"], bool)
        self.refit: bool = checked("refit", settings["refit"], bool)
        self.decision = configure("decision", Decision, settings["decision"])
        self.fitter = Fitter(settings, trainers, data.split.val_fraction)
        self.freeze: bool = checked("freeze", settings["freeze"], bool)
        require(
            init or weights_file(settings) or not self.freeze,
            "freeze=true needs weights to keep. Add init=shipped, or model.weights=FILE.",
        )
        require(
            not (init and weights_file(settings)),
            "init and model.weights both name the weights to start from. Give one of them.",
        )
        require(
            init or settings["init_layers"] == "all",
            "init_layers needs weights to load. Add init=shipped.",
        )
        self.init_tensors: dict[str, list[str]] | None = None  # the names `loaded`, and the `new`
        classes = init.classes if init else ["", ""]
        if "own" in [settings["model"].get("head"), *(own.get("head") for own in self.candidates)]:
            classes = data.classes  # its own head fits only their true number
        for key, is_set in (("model.search", self.candidates[0]), ("test=false", not self.tests)):
            require(
                self.fitter.validates or not is_set,
                f"{key} needs validation subjects, and this run has none. Drop it, or raise "
                "split.val_fraction.",
            )
        require(
            "weights" not in self.candidates[0],
            "model.search cannot choose among files of weights. Train each in a run of its own.",
        )
        reads_signal = set()
        for choice in self.candidates:
            model = self._untrained(0, classes, choice)
            check_trainable(model, data.loader, self.fitter.world_size)
            reads_signal.add(model.reads_signal)
        require(
            len(reads_signal) == 1,
            "model.search mixes models that read different inputs, whose folds could not be "
            "averaged. Train them in runs of their own.",
        )
        self.reads_signal = model.reads_signal
        self.notices: list[str] = []  # they depend on the classes, so `check_choices` finds them
        self.member_shares = model.member_shares

    def check_choices(self, overrides: list[str]) -> None:
        """These depend on the classes, so they are checked once the records are listed."""
        searched = [f"model.{key}" for key in self.candidates[0]]
        fixed = [key for key in searched if key in map(key_of, overrides)]
        require(
            not [key for key in fixed if not key.endswith("._target_")],  # which may be required
            f"model.search replaces {listing(fixed)}. Drop one of them.",
        )
        model = self._model(0, self.candidates[0])
        model.choices.refuse_superseded([*overrides, *(f"{key}=..." for key in searched)])
        self.notices = model.notices
        self.decision.check(
            self.data.classes, self.settings["vote"], validates=self.fitter.validates
        )

    def prepare_data(self) -> None:
        """Start any other processes now, not at the first fit, so that they share the work."""
        strategy = self.fitter.strategy
        if strategy.launcher:
            strategy.launcher.launch(lambda: None)
        self.data.prepare_on(strategy.root_device)

    def run(self, fold: int) -> FoldResult:
        with _convergence_warnings() as noted:
            result = self._run(fold)
        if self.data.split.val_fraction and not result.val:
            noted.append(NOT_VALIDATED)
        return replace(result, warnings=list(dict.fromkeys(noted)))

    def _run(self, fold: int) -> FoldResult:
        start = time.perf_counter()
        choice, first, val, tried = self._best_candidate(fold)
        final = first
        if val and self.refit:
            final = self._fit(fold, choice, "refit", refit_epochs=first.best.epoch)
            final.model.temperature.copy_(first.model.temperature)
        fitted = time.perf_counter()
        rows = torch.from_numpy(final.data.rows("test"))
        test = WindowProbabilities(rows, torch.empty(len(rows), 0))
        if self.tests:
            test = probabilities_of_test(final)
        if self.decision.target:
            self.decision.check(self.data.classes, "mean", validates=val is not None)
            assert val
            threshold = self.decision.threshold(self._records(val, "mean"))
            val = val._replace(threshold=threshold)
            test = test._replace(threshold=threshold)
        importance = final.model.importance()
        result = FoldResult(
            weights=move_data_to_device(dict(final.model.state_dict()), "cpu"),
            history=first.best.history,
            best_epoch=first.best.epoch,
            importance=None if importance is None else importance.cpu(),
            seconds={"fit": fitted - start, "test": time.perf_counter() - fitted},
            test=test,
            val=val,
            peak_lr=first.peak_lr,
            choice=choice or getattr(final.model, "chosen", {}),
            candidates=tried,
            shares=final.model.member_shares if choice else None,
        )
        if self.trainers.processes.is_first:
            write_views(self.trainers.events, final.model, final.data, embeds=self.tests)
        return result

    def _best_candidate(
        self, fold: int
    ) -> tuple[
        Settings, Fit[Classifier, EmgDataModule], WindowProbabilities | None, list[Settings]
    ]:
        """Its settings, its fit and its validation part, and then every candidate's scores."""
        best, tried = None, []
        for k, choice in enumerate(self.candidates):
            fit = self._fit(fold, choice, f"candidate{k}" if choice else "fit")
            val = _evaluate(fit, "val") if len(fit.data.rows("val")) else None
            if not choice:
                return choice, fit, val, []
            require(val, f"Fold {fold} has no validation scores for model.search. Add subjects.")
            assert val
            score = merit(self._records(val, self.settings["vote"]))
            tried.append({"settings": choice, "balanced_accuracy": score[0], "log_loss": -score[1]})
            if best is None or score > best[0]:
                best = score, choice, fit, val
        assert best
        return *best[1:], tried

    def _records(self, part: WindowProbabilities, vote: Any) -> Calls:
        windows = self.data.index.windows.iloc[part.row.numpy()]
        return pool(windows, part.probabilities.double().numpy(), vote, self.data.classes)["record"]

    def _fit(
        self, fold: int, choice: Settings, stage: str, refit_epochs: int | None = None
    ) -> Fit[Classifier, EmgDataModule]:
        seed = self._seed(fold)
        model = self._model(fold, choice)
        data = self.data.for_fold(fold, seed, train_on_val=refit_epochs is not None)
        if not self.trainers.callbacks and "max_time" not in self.settings["trainer"]:
            warm_up = self.fitter.warm_up_epochs
            model.first_kept_epoch = min(warm_up, refit_epochs - 1) if refit_epochs else warm_up
        fit = self.fitter.fit(model, data, seed, fold, refit_epochs, stage)
        require(model.training_description, MUST_CALL_SUPER)
        return fit

    def _model(self, fold: int, choice: Settings) -> Classifier:
        model = self._untrained(fold, self.data.classes, choice)
        choices = {group: self.settings[group] for group in GROUPS}
        choices["loss"] = with_listed_weights(choices["loss"], self.data.classes)
        return model.train_with(**choices)

    def _untrained(self, fold: int, classes: list[str], choice: Settings) -> Classifier:
        settings = with_choice(self.settings, choice)
        torch.manual_seed(self._seed(fold))
        shape = self.data.pipeline.shape(len(classes))
        model = build_model(settings, shape, self._seed(fold))
        if self.init:
            same = classes == self.init.classes
            new = start_from_checkpoint(model, settings, self.init, fold, same_classes=same)
            names = [name for name in model.state_dict() if not name.startswith(ALWAYS_FITTED)]
            loaded = [name for name in names if name not in new]
            self.init_tensors = {"loaded": loaded, "new": [name for name in names if name in new]}
        elif self.freeze:
            freeze_pretrained(model)
        model.trust = True  # from here on, it loads only what this run has saved
        return model

    def _seed(self, fold: int) -> int:
        return int(np.random.SeedSequence([self.data.seed, fold]).generate_state(1)[0])


def probabilities_of_test(fit: Fit[Classifier, EmgDataModule]) -> WindowProbabilities:
    test = _evaluate(fit, "test")
    require(test, MUST_CALL_SUPER)
    assert test
    return test


def _evaluate(fit: Fit[Classifier, EmgDataModule], part: ScoredPart) -> WindowProbabilities | None:
    """The probabilities of a part. The validation part first calibrates them."""
    model = fit.model
    scorer = model.pass_scorer
    scorer.outputs.clear()
    fit.evaluate(part)
    require(not scorer.is_collecting(part), MUST_CALL_SUPER)
    if part not in scorer.outputs:
        return None
    if part == "val":
        scorer.calibrate(model)
    row, members = scorer.outputs[part].row, scorer.member_probabilities(part)
    return WindowProbabilities(row, scorer.probabilities(model, part), members=members)


@contextmanager
def _convergence_warnings() -> Iterator[list[str]]:
    """Collect scikit-learn's warnings that a fit did not converge, for the run to report."""
    noted: list[str] = []
    show = warnings.showwarning

    def note_or_show(message: Any, category: type[Warning], *place: Any) -> None:
        if issubclass(category, ConvergenceWarning):
            cause = str(message).splitlines()[0].rstrip(":.")
            noted.append(f"The model did not converge ({cause}). Raise model.estimator.max_iter.")
        else:
            show(message, category, *place)

    with warnings.catch_warnings(action="always", category=ConvergenceWarning):
        warnings.showwarning = note_or_show  # type: ignore[assignment]
        yield noted
