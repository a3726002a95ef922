"""Any scikit-learn classifier as a LightningModule."""

import warnings
from typing import Any, Literal

import numpy as np
import sklearn
import torch
from pydantic import PositiveInt
from sklearn.base import is_classifier
from sklearn.ensemble import BaggingClassifier
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.utils.validation import has_fit_parameter
from torch import Tensor
from torch.nn import functional as F

from emgdl.data.datamodule import Batch, Loading, TrainingSet
from emgdl.errors import EmgdlError, require
from emgdl.models import estimator_file
from emgdl.models.base import Classifier, Shape
from emgdl.settings import Settings, build

MIN_PROBABILITY = 1e-4  # a tree's zeros would make the loss infinite
PROBES = 16


class Classical(Classifier):
    """Fitted in one go before its only epoch, which then measures its loss."""

    reads_signal = False
    distributes = False

    def __init__(
        self,
        shape: Shape,
        *,
        seed: int,
        estimator: Settings,
        ensemble: Literal["bagging", "subspace"] | None,
        members: PositiveInt,
        search: dict[str, list[Any]] | None,
        search_folds: PositiveInt,
    ) -> None:
        super().__init__(shape)
        self.require_features()
        self.automatic_optimization = False
        self.seed, self.recipe, self.ensemble, self.members = seed, estimator, ensemble, members
        self.search, self.search_folds = search, search_folds
        self.estimator: Any = None
        self.stored: dict[str, Any] = {}

    def check(self, loading: Loading) -> None:
        estimator = self._unfitted()
        require(is_classifier(estimator), "model.estimator must be a scikit-learn classifier.")
        unknown = set(self.search or ()) - set(estimator.get_params())
        require(not unknown, f"model.search names {sorted(unknown)}, which model.estimator lacks.")
        try:
            if hasattr(estimator, "_parameter_constraints"):
                estimator._validate_params()
        except ValueError as error:
            raise EmgdlError(f"model.estimator: {error}") from None

    def prepare(self, training: TrainingSet) -> None:
        self.kept = self.scaler.gain.cpu() > 0
        x, y, estimator = (
            self._selected(training.features),
            training.label.numpy(),
            self._unfitted(),
        )
        weight = training.weight.numpy() * len(y)
        weighted = has_fit_parameter(estimator, "sample_weight") and np.ptp(weight) > 1e-9
        arguments = {"sample_weight": weight} if weighted else {}
        try:
            if self.search:
                groups = training.group.numpy()
                folds = min(self.search_folds, *(len(set(groups[y == k])) for k in set(y)))
                require(
                    folds > 1,
                    "model.search needs two training groups per class. Set it to null.",
                )
                inner = StratifiedGroupKFold(folds, shuffle=True, random_state=self.seed)
                grid = GridSearchCV(
                    estimator,
                    self.search,
                    scoring="balanced_accuracy",
                    cv=inner,
                    refit=False,
                    error_score="raise",
                )
                estimator.set_params(**grid.fit(x, y, groups=groups, **arguments).best_params_)
            if self.ensemble:
                sampling = (
                    {"max_features": 0.5, "bootstrap": False} if self.ensemble == "subspace" else {}
                )
                estimator = BaggingClassifier(
                    estimator, self.members, random_state=self.seed, **sampling
                )
            self.estimator = estimator.fit(x, y, **arguments)
            # An estimator that takes no weights is balanced afterwards, by Bayes' rule.
            prior = (
                np.bincount(y, weight) / np.bincount(y) if not weighted else np.ones(y.max() + 1)
            )
            self.stored = {"kept": self.kept, "log_prior": torch.tensor(prior).log().float()}
            probes = training.features[:: len(y) // PROBES + 1].clone()
            self.stored |= {"probes": probes, "answers": self(probes, probes).softmax(dim=-1)}
        except ValueError as error:
            raise EmgdlError(
                f"model.estimator cannot be fitted: {error} Change its options."
            ) from error
        content = bytearray(estimator_file.dumps(self.estimator))
        self.stored |= {
            "skops": torch.frombuffer(content, dtype=torch.uint8),
            "sklearn": sklearn.__version__,
        }

    def forward(self, signal: Tensor, features: Tensor) -> Tensor:
        x = self._selected(features)
        base = getattr(self.estimator, "estimator", self.estimator)
        if hasattr(base, "predict_proba") or not hasattr(self.estimator, "decision_function"):
            logits = np.log(np.nan_to_num(self.estimator.predict_proba(x)) + MIN_PROBABILITY)
        else:
            logits = self.estimator.decision_function(x)
            logits = np.stack([-logits, logits], axis=1) if logits.ndim == 1 else logits
        return (torch.from_numpy(logits).float() + self.stored["log_prior"].cpu()).to(
            features.device
        )

    def training_step(self, batch: Batch) -> Tensor:
        self.trainer.should_stop = True
        return F.cross_entropy(self.logits(batch.signal, batch.features), batch.label)

    def configure_optimizers(self) -> None:
        return None

    def importance(self) -> Tensor | None:
        if hasattr(self.estimator, "feature_importances_"):
            values = self.estimator.feature_importances_
        elif hasattr(self.estimator, "coef_"):
            values = np.abs(self.estimator.coef_).mean(axis=0)
        else:
            return None
        return torch.zeros(len(self.kept)).masked_scatter(self.kept, torch.tensor(values).float())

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
                    state["skops"].cpu().numpy().tobytes(), trust=self.trust
                )
                answers = self(probes, probes).softmax(dim=-1)
            same = torch.allclose(answers, state["answers"].cpu(), atol=1e-3)
        except (AttributeError, ImportError, KeyError, TypeError, ValueError):
            same = False
        require(
            same,
            f"Its model does not work here as it did. Install scikit-learn=={state['sklearn']}.",
        )

    def _selected(self, features: Tensor) -> np.ndarray:
        return features.cpu()[:, self.kept].double().numpy()

    def _unfitted(self) -> Any:
        return build("model.estimator", self.recipe, random_state=self.seed)
