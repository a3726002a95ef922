"""Any scikit-learn classifier as a LightningModule."""

import json
import warnings
from typing import Any, Literal

import numpy as np
import sklearn
import torch
from pydantic import PositiveInt
from sklearn.base import clone, is_classifier
from sklearn.ensemble import BaggingClassifier
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.utils.validation import has_fit_parameter
from torch import Tensor

from emgdl.checkpoint.format import Weights
from emgdl.data.batches import Batch, LoaderOptions, TrainingSet, repeated_by_weight
from emgdl.errors import EmgdlError, require
from emgdl.models.classical import estimator_file
from emgdl.models.fitted_once import FittedOnce
from emgdl.pipeline import Shape
from emgdl.settings import (
    FROM_YAML,
    Settings,
    build,
    defaults,
    defaults_from,
    settings_of,
    with_nested_built,
)

MIN_PROBABILITY = 1e-4  # a tree's zeros would make the loss infinite
PROBES = 16
MOST_SCORED = 2048  # windows of a training batch; their scores are only for the curves


@defaults_from("model", defaults("model", "sklearn")["model"])
class Classical(FittedOnce):
    """Any scikit-learn classifier. It is fitted before its only epoch, which measures its loss.

    The defaults are those of conf/model/sklearn.yaml.

    Args:
        shape: The `EmgDataModule.shape` of the data.
        estimator: An unfitted scikit-learn classifier, its settings with a `_target_`, or the
            name of a config option, such as "rf", whose estimator to take.
        ensemble: "bagging", or "subspace", where each member sees half of the features.
        members: The size of that ensemble.
        search: Lists of values to try, by the estimator's argument, such as `{"C": [0.1, 1]}`.
        search_folds: The search's inner folds, which keep whole what the data's split does.
        seed: The `random_state` of an estimator that has none.
    """

    reads_signal = False

    def __init__(
        self,
        shape: Shape,
        *,
        estimator: Any = FROM_YAML,
        ensemble: Literal["bagging", "subspace"] | None = FROM_YAML,
        members: PositiveInt = FROM_YAML,
        search: dict[str, list[Any]] | None = FROM_YAML,
        search_folds: PositiveInt = FROM_YAML,
        seed: int = 0,
    ) -> None:
        super().__init__(shape)
        self.require_features()
        if isinstance(estimator, str):
            option = defaults("model", estimator)["model"]
            require("estimator" in option, f"model={estimator} is not a scikit-learn model.")
            estimator = option["estimator"]
        self.seed, self.recipe, self.ensemble, self.members = seed, estimator, ensemble, members
        self.search, self.search_folds = search, search_folds
        self.estimator: Any = None
        self.stored: dict[str, Any] = {}

    def check(self, loading: LoaderOptions) -> None:
        estimator = self._unfitted()
        require(is_classifier(estimator), "model.estimator must be a scikit-learn classifier.")
        unknown = set(self.search or ()) - set(estimator.get_params())
        require(not unknown, f"model.search names {sorted(unknown)}, which model.estimator lacks.")
        try:
            if hasattr(estimator, "_parameter_constraints"):
                estimator._validate_params()  # noqa: SLF001  # the public way is to fit it
        except ValueError as error:
            raise EmgdlError(f"model.estimator: {error}") from None

    def prepare(self, training: TrainingSet) -> None:
        self.kept = self.scaler.gain.cpu() > 0
        x, y = self._selected(training.features), training.label.numpy()
        weight, estimator = training.weight.numpy() * len(y), self._unfitted()
        weighted = has_fit_parameter(estimator, "sample_weight") and np.ptp(weight) > 1e-9
        arguments = {"sample_weight": weight} if weighted else {}
        options: Settings = {}
        try:
            if self.search:
                groups = training.group.numpy()
                options = self._best_options(_scoring_classes(estimator), x, y, groups, arguments)
                estimator.set_params(**options)
            whole = self._ensemble_of(_scoring_classes(estimator))
            if weighted and isinstance(whole, BaggingClassifier) and not whole.bootstrap:
                rows = repeated_by_weight(weight)  # it uses weights only to draw rows
                self.estimator = whole.fit(x[rows], y[rows])
            else:
                self.estimator = whole.fit(x, y, **arguments)
            # An estimator that takes no weights is balanced afterwards, by Bayes' rule.
            prior = np.ones(y.max() + 1) if weighted else np.bincount(y, weight) / np.bincount(y)
            self.stored = {"kept": self.kept, "log_prior": torch.tensor(prior).log().float()}
            if options:  # as text, since a value may be any object
                self.stored["chosen"] = json.dumps(options, default=str)
            probes = training.features[:: len(y) // PROBES + 1].clone()
            self.stored |= {"probes": probes, "answers": self(probes, probes).softmax(dim=-1)}
        except EmgdlError:
            raise
        except (TypeError, ValueError) as error:
            raise EmgdlError(
                f"model.estimator cannot be fitted: {error} Change its options."
            ) from error
        content = bytearray(estimator_file.dumps(self.estimator))
        self.stored |= {
            "skops": torch.frombuffer(content, dtype=torch.uint8),
            "sklearn": sklearn.__version__,
        }

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        require(self.estimator is not None, "The model is not fitted. Call trainer.fit first.")
        x = self._selected(features)
        base = getattr(self.estimator, "estimator", self.estimator)
        has_probabilities = hasattr(self.estimator, "predict_proba")
        has_decisions = hasattr(self.estimator, "decision_function")
        require(
            has_probabilities or has_decisions,
            "model.estimator gives a class but no scores, which a run calibrates and pools. "
            "Choose one with predict_proba or decision_function, e.g. with voting=soft.",
        )
        if has_probabilities and (hasattr(base, "predict_proba") or not has_decisions):
            logits = np.log(np.nan_to_num(self.estimator.predict_proba(x)) + MIN_PROBABILITY)
        else:
            logits = self.estimator.decision_function(x)
            logits = np.stack([-logits, logits], axis=1) if logits.ndim == 1 else logits
        balanced = torch.from_numpy(logits).float() + self.stored["log_prior"].cpu()
        return balanced.to(features.device)

    def training_step(self, batch: Batch) -> Tensor | None:
        step = len(batch.label) // MOST_SCORED + 1
        return super().training_step(Batch(*(values[::step] for values in batch)))

    def start_from(self, weights: Weights) -> None:
        raise EmgdlError("init needs a model with weights to fine-tune. Drop init.")

    def importance(self) -> Tensor | None:
        if hasattr(self.estimator, "feature_importances_"):
            values = self.estimator.feature_importances_
        elif hasattr(self.estimator, "coef_"):
            values = np.abs(self.estimator.coef_).mean(axis=0)
        else:
            return None
        return torch.zeros(len(self.kept)).masked_scatter(self.kept, torch.tensor(values).float())

    @property
    def chosen(self) -> Settings:
        """The values that `search` chose in the last fit."""
        return json.loads(self.stored.get("chosen", "{}"))

    def get_extra_state(self) -> dict[str, Any]:
        return self.stored

    def set_extra_state(self, state: dict[str, Any]) -> None:
        if "skops" in self.stored and torch.equal(state["skops"].cpu(), self.stored["skops"]):
            return
        self.stored, self.kept, probes = state, state["kept"].cpu(), state["probes"].cpu()
        # scikit-learn's objects change between versions, so the stored answers are replayed.
        try:
            with warnings.catch_warnings(action="ignore"):
                self.estimator = estimator_file.loads(
                    state["skops"].cpu().numpy().tobytes(),
                    trust=self.trust,
                    version=state["sklearn"],
                )
                answers = self(probes, probes).softmax(dim=-1)
            same = torch.allclose(answers, state["answers"].cpu(), atol=1e-3)
        except (AttributeError, ImportError, KeyError, TypeError, ValueError):
            same = False
        if not same:
            raise estimator_file.other_version(state["sklearn"])

    def _selected(self, features: Tensor) -> np.ndarray:
        return features.cpu()[:, self.kept].double().numpy()

    def _unfitted(self) -> Any:
        if isinstance(self.recipe, dict):
            options = {
                name: with_nested_built(f"model.estimator.{name}", value, random_state=self.seed)
                for name, value in self.recipe.items()
            }
            return build("model.estimator", options, random_state=self.seed)
        require(
            hasattr(self.recipe, "get_params"), "model.estimator is not of scikit-learn's kind."
        )
        estimator = clone(self.recipe)
        return _with_replaced(estimator, "random_state", None, self.seed)

    def _best_options(
        self, estimator: Any, x: np.ndarray, y: np.ndarray, groups: np.ndarray, arguments: Settings
    ) -> Settings:
        folds = min(self.search_folds, *(len(set(groups[y == k])) for k in set(y)))
        require(folds > 1, "model.search needs two training groups per class. Set it to null.")
        grid = GridSearchCV(
            estimator,
            self.search,
            scoring="balanced_accuracy",
            cv=StratifiedGroupKFold(folds, shuffle=True, random_state=self.seed),
            refit=False,
            error_score="raise",
        )
        return grid.fit(x, y, groups=groups, **arguments).best_params_

    def _ensemble_of(self, estimator: Any) -> Any:
        if not self.ensemble:
            return estimator
        sampling = {"max_features": 0.5, "bootstrap": False} if self.ensemble == "subspace" else {}
        return BaggingClassifier(estimator, self.members, random_state=self.seed, **sampling)

    def constructor_settings(self) -> Settings:
        recipe = self.recipe if isinstance(self.recipe, dict) else settings_of(self._unfitted())
        return settings_of(self, leave_out=("shape", "estimator")) | {"estimator": recipe}


def _scoring_classes(estimator: Any) -> Any:
    """An SVM is always fitted one against one. With "ovo", its scores are also those of pairs."""
    return _with_replaced(estimator, "decision_function_shape", "ovo", "ovr")


def _with_replaced(estimator: Any, argument: str, old: Any, new: Any) -> Any:
    """The estimator, with that value of an argument replaced, in any nested estimators too."""
    for name, value in estimator.get_params().items():
        if name.rpartition("__")[2] == argument and value == old:
            estimator.set_params(**{name: new})
    return estimator
