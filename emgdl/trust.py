"""What a checkpoint's settings may name, unless the user trusts the file."""

from pathlib import Path

from torch import nn

from emgdl.errors import require
from emgdl.settings import LEGACY, Settings, locate, targets_in

HOW_TO_TRUST = "If you trust the file, pass --trust (in Python and to train.py, trust=True)."
_OWN_PACKAGES = ("emgdl.architectures", "emgdl.denoise", "emgdl.features", "emgdl.models", LEGACY)


def check_targets(settings: Settings, path: Path) -> None:
    """Refuse every `_target_`, at any depth, but emgdl's parts and scikit-learn's estimators."""
    for name in targets_in(settings):
        require(
            _is_harmless(str(name), path),
            f"{path} would run {name}, which is not one of emgdl's own classes or a scikit-learn "
            f"estimator. {HOW_TO_TRUST}",
        )
    # A run resolves interpolations in its settings, and one of those could yield a `_target_`.
    require(
        "${" not in repr(settings),
        f"{path} has an interpolation in its settings, which could run code. {HOW_TO_TRUST}",
    )


def _is_harmless(name: str, path: Path) -> bool:
    module = name.rpartition(".")[0]
    if module in _OWN_PACKAGES:
        base: type = nn.Module
    elif module.startswith("sklearn."):
        base = locate("sklearn.base.BaseEstimator", "")  # networks load without that slow import
    else:
        return False
    found = locate(name, str(path))
    return isinstance(found, type) and issubclass(found, base)
