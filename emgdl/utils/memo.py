"""Computing something only once for a batch of windows that several members or folds read.

The results are kept on the tensor, so they pass unseen through a subclass's methods.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from torch import Tensor

Result = TypeVar("Result")
RESULTS = "emgdl_results"
ORIGIN = "emgdl_origin"


@contextmanager
def remembering(signal: Tensor) -> Iterator[None]:
    """Within it, `remembered` computes each result for this tensor once."""
    is_outermost = not hasattr(signal, RESULTS)
    vars(signal).setdefault(RESULTS, {})
    try:
        yield
    finally:
        if is_outermost:
            delattr(signal, RESULTS)


def remembered(signal: Tensor, key: Hashable, compute: Callable[[Tensor], Result]) -> Result:
    """`compute(signal)`. Equal keys must stand for equal computations."""
    results = getattr(signal, RESULTS, {})
    if key not in results:
        results[key] = compute(signal)
    return results[key]


def scaled(signal: Tensor, gain: float) -> Tensor:
    """`gain * signal`, from which `unscaled` recovers both."""
    result = gain * signal
    setattr(result, ORIGIN, (signal, gain))
    return result


def unscaled(signal: Tensor) -> tuple[Tensor, float]:
    """The windows before `scaled`, and its gain, so that what is free of gain can be shared."""
    return getattr(signal, ORIGIN, (signal, 1))
