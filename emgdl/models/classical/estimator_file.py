"""A fitted scikit-learn estimator as bytes, with no pickle."""

from typing import Any
from zipfile import ZIP_DEFLATED

import sklearn
import skops.io

from emgdl.errors import EmgdlError, listing, require
from emgdl.models.classical.trees import check_trees
from emgdl.trust import HOW_TO_TRUST

# What the shipped models hold beyond the types that every supported skops trusts by itself.
TRUSTED = frozenset(
    {
        "_loss.CyHalfBinomialLoss",  # as scikit-learn 1.8 names the next two
        "_loss.CyHalfMultinomialLoss",
        "sklearn._loss._loss.CyHalfBinomialLoss",
        "sklearn._loss._loss.CyHalfMultinomialLoss",
        "sklearn._loss.link.Interval",
        "sklearn._loss.link.LogitLink",
        "sklearn._loss.link.MultinomialLogit",
        "sklearn._loss.loss.HalfBinomialLoss",
        "sklearn._loss.loss.HalfMultinomialLoss",
        "sklearn.ensemble._hist_gradient_boosting.binning._BinMapper",
        "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
        "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
        "sklearn.tree._tree.Tree",
    }
)


def dumps(estimator: Any) -> bytes:
    return skops.io.dumps(estimator, compression=ZIP_DEFLATED, compresslevel=1)


def loads(content: bytes, *, trust: bool, version: str = sklearn.__version__) -> Any:
    """`version` is that of the scikit-learn that wrote it."""
    needed = skops.io.get_untrusted_types(data=content)
    foreign = sorted(set(needed) - TRUSTED)
    # Some versions name their compiled losses `_loss.NAME`.
    only_sklearn = all(name.startswith(("sklearn.", "_loss.")) for name in foreign)
    if foreign and only_sklearn and version != sklearn.__version__ and not trust:
        raise other_version(version)
    require(
        trust or not foreign, f"It holds {listing(foreign)}, which could run code. {HOW_TO_TRUST}"
    )
    estimator = skops.io.loads(content, trusted=needed)
    if not trust:
        check_trees(estimator)
    return estimator


def other_version(version: str) -> EmgdlError:
    return EmgdlError(
        f"Its model does not work under scikit-learn {sklearn.__version__} as it did. "
        f"Install scikit-learn=={version}."
    )
