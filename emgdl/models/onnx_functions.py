"""The functions that ONNX lacks, written with those that it has."""

import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode


class OnnxFunctions(TorchFunctionMode):
    """Within it, a module is traced with these in place of torch's."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return _REPLACEMENTS.get(func, func)(*args, **kwargs or {})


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
    return torch.return_types.kthvalue([part if keepdim else part.squeeze(dim) for part in kth])


def _median(x: Tensor, dim: int, keepdim: bool = False) -> Any:
    return _kthvalue(x, (x.shape[dim] + 1) // 2, dim, keepdim)


def _searchsorted(ordered: Tensor, values: Tensor, right: bool = False) -> Tensor:
    ordered, values = ordered[..., None, :], values[..., None]
    return (ordered <= values if right else ordered < values).sum(dim=-1)


def _erfinv(y: Tensor) -> Tensor:
    """Newton's method, from a start that has the right tails."""
    x = y.sign() * (-(1 - y * y).log() * math.pi / 4).sqrt()
    for _ in range(5):
        x = x - (x.erf() - y) * (x * x).exp() * (math.sqrt(math.pi) / 2)
    return x


_REPLACEMENTS: dict[Any, Callable[..., Any]] = {
    torch.erfinv: _erfinv,
    torch.lstm: _lstm,
    torch.searchsorted: _searchsorted,
    Tensor.kthvalue: _kthvalue,
    Tensor.median: _median,
}
