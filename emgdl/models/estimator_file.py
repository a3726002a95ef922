"""A fitted scikit-learn estimator as bytes, with no pickle."""

from typing import Any
from zipfile import ZIP_DEFLATED

import skops.io

from emgdl.errors import listing, require

# What the shipped models hold beyond the types that skops trusts by itself.
TRUSTED = frozenset(
    {
        "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
        "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
        "sklearn.tree._tree.Tree",
    }
)


def dumps(estimator: Any) -> bytes:
    return skops.io.dumps(estimator, compression=ZIP_DEFLATED, compresslevel=1)


def loads(content: bytes, *, trust: bool) -> Any:
    needed = skops.io.get_untrusted_types(data=content)
    foreign = sorted(set(needed) - TRUSTED)
    require(
        trust or not foreign,
        f"It holds {listing(foreign)}, which could run code. If you trust the file, pass --trust "
        "(in Python, trust=True).",
    )
    return skops.io.loads(content, trusted=needed)
