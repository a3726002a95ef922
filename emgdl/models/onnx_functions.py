"""The functions that ONNX lacks, written with those that it has."""

import math
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from emgdl.dsp.statistics import read_at


class OnnxFunctions(TorchFunctionMode):
    """Within it, a module is traced with these in place of torch's."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if replacement := _REPLACEMENTS.get(func):
            with suppress(TypeError):  # it takes fewer kinds of arguments than torch's
                return replacement(*args, **kwargs)
        return func(*args, **kwargs)


def _lstm(x: Tensor, state: Any, weights: Any, *options: Any) -> Any:
    """ONNX's own operator. The exporter would take a minute to trace every step."""
    if len(options) != 6 or not options[0] or len(weights) != 4 * options[1]:
        return torch.lstm(x, state, weights, *options)  # packed, or not of the usual kind
    batch_first = options[-1]
    x = x.transpose(0, 1) if batch_first else x
    steps, batch, _ = x.shape
    size = state[0].shape[-1]
    finals = []
    for k in range(len(weights) // 4):
        of_input, of_state, *biases = map(_in_onnx_gate_order, weights[4 * k : 4 * k + 4])
        x, *final = torch.onnx.ops.symbolic_multi_out(
            "LSTM",
            [x, of_input, of_state, torch.cat(biases, dim=1), None, *(s[k : k + 1] for s in state)],
            {"hidden_size": size},
            dtypes=[x.dtype] * 3,
            shapes=[(steps, 1, batch, size), (1, batch, size), (1, batch, size)],
        )
        x = x[:, 0]
        finals.append(final)
    return x.transpose(0, 1) if batch_first else x, *map(torch.cat, zip(*finals, strict=True))


def _in_onnx_gate_order(weights: Any) -> Tensor:
    """From input, forget, cell and output, to input, output, forget and cell."""
    return weights.unflatten(0, (4, -1))[[0, 3, 1, 2]].flatten(0, 1)[None]


def _kthvalue(x: Tensor, k: int, dim: int = -1, keepdim: bool = False) -> Any:
    kth = [part.narrow(dim, k - 1, 1) for part in x.topk(k, dim, largest=False)]
    values, indices = (part if keepdim else part.squeeze(dim) for part in kth)
    return torch.return_types.kthvalue((values, indices))


def _median(x: Tensor, dim: int, keepdim: bool = False) -> Any:
    return _kthvalue(x, (x.shape[dim] + 1) // 2, dim, keepdim)


def _nanmedian(x: Tensor, dim: int, keepdim: bool = False) -> Any:
    ordered, last = _numbers_in_order(x, dim)
    middle = read_at(ordered, (last / 2).floor()).movedim(-1, dim)
    return SimpleNamespace(values=middle if keepdim else middle.squeeze(dim))


def _nanquantile(x: Tensor, levels: Tensor, dim: int) -> Tensor:
    ordered, last = _numbers_in_order(x, dim)
    return read_at(ordered, last * levels).movedim(-1, 0)


def _numbers_in_order(x: Tensor, dim: int) -> tuple[Tensor, Tensor]:
    """Sorted along the last axis, and the position of the last number. All NaN stays NaN."""
    x = x.movedim(dim, -1)
    last = (~x.isnan()).to(x.dtype).sum(dim=-1, keepdim=True) - 1
    ordered = torch.where(x.isnan(), torch.inf, x).sort().values
    return torch.where(last < 0, torch.nan, ordered), last


def _cummax(x: Tensor, dim: int) -> Any:
    length = x.shape[dim]
    for shift in (1 << k for k in range((length - 1).bit_length())):
        first, rest = x.split([shift, length - shift], dim)
        x = torch.cat([first, rest.maximum(x.narrow(dim, 0, length - shift))], dim)
    return SimpleNamespace(values=x)


def _cdist(a: Tensor, b: Tensor, p: float = 2, **options: Any) -> Tensor:
    if p != 2:
        return torch.cdist(a, b, p, **options)
    squares = a.square().sum(dim=-1)[..., None] + b.square().sum(dim=-1)[..., None, :]
    return (squares - 2 * a @ b.mT).clamp(min=0).sqrt()


def _searchsorted(ordered: Tensor, values: Tensor, right: bool = False) -> Tensor:
    ordered, values = ordered[..., None, :], values[..., None]
    return (ordered <= values if right else ordered < values).sum(dim=-1)


def _rfftfreq(n: int, d: float = 1, **like: Any) -> Tensor:
    return torch.arange(n // 2 + 1, **like) / (n * d)


def _erfinv(y: Tensor) -> Tensor:
    """Newton's method, from a start that has the right tails."""
    x = y.sign() * (-(1 - y * y).log() * math.pi / 4).sqrt()
    for _ in range(5):
        x = x - (x.erf() - y) * (x * x).exp() * (math.sqrt(math.pi) / 2)
    return x


_REPLACEMENTS: dict[Any, Callable[..., Any]] = {
    torch.erfinv: _erfinv,
    torch.fft.rfftfreq: _rfftfreq,
    torch.lstm: _lstm,
    torch.searchsorted: _searchsorted,
    torch.cdist: _cdist,
    Tensor.cummax: _cummax,
    Tensor.nanmedian: _nanmedian,
    Tensor.nanquantile: _nanquantile,
    Tensor.kthvalue: _kthvalue,
    Tensor.median: _median,
}
