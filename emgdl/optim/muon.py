"""Muon (Jordan et al., 2024) for hidden weight matrices, and AdamW for the other parameters.

`torch.optim.Muon` takes no convolutions, and would need a second optimiser beside it.
"""

import math
from typing import Any

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor, nn

from emgdl.utils.devices import without_autocast

MOMENTUM = 0.9
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
NEWTON_SCHULZ_STEPS = 5


class MuonAndAdamW(torch.optim.AdamW):
    """A parameter group with `"muon": True` steps along its orthogonalised momentum.

    Args:
        params: The groups of parameters.
        lr: The rate of a group that has none.
        weight_decay: That of all groups.
        **options: Further arguments of AdamW.
    """

    def __init__(
        self,
        params: Any,
        lr: PositiveFloat = 1e-3,
        weight_decay: NonNegativeFloat = 0.01,
        **options: Any,
    ) -> None:
        super().__init__(params, lr, weight_decay=weight_decay, **options)
        # With `fused`, AdamW unscales its own gradients, and a scaler would leave Muon's scaled.
        self._step_supports_amp_scaling = False

    def shape_factor(self, rows: int, columns: int) -> float:
        """On a matrix's step, so that a tall matrix's outputs change as much as a square one's."""
        return math.sqrt(max(1, rows / columns))

    def step(self, closure: Any = None) -> Any:
        loss = None
        if closure is not None:
            with torch.enable_grad():
                loss = closure()
        for group in self.param_groups:
            if group.get("muon"):
                self._muon_step(group)
        super().step()
        return loss

    @torch.no_grad()
    def _muon_step(self, group: dict[str, Any]) -> None:
        for weight in group["params"]:
            if weight.grad is None:
                continue
            state = self.state[weight]
            if not state:  # AdamW expects a count of steps in every state that it loads
                state.update(step=torch.tensor(0.0), momentum=torch.zeros_like(weight))
            momentum = state["momentum"].lerp_(weight.grad, 1 - MOMENTUM)
            direction = orthogonalised(weight.grad.lerp(momentum, MOMENTUM).flatten(1))
            weight.mul_(1 - group["lr"] * group["weight_decay"])
            factor = self.shape_factor(*direction.shape)
            weight.sub_(direction.view(weight.shape), alpha=group["lr"] * factor)
            weight.grad = None  # so that AdamW leaves it alone


def orthogonalised(matrix: Tensor) -> Tensor:
    """The matrix with its singular vectors kept, and its singular values moved close to 1."""
    a, b, c = NEWTON_SCHULZ
    with without_autocast(matrix.device):
        x = matrix / (matrix.norm() + 1e-7)
        for _ in range(NEWTON_SCHULZ_STEPS):
            gram = x @ x.T
            x = a * x + (b * gram + c * gram @ gram) @ x
    return x


def hidden_matrices(network: nn.Module) -> list[nn.Parameter]:
    """The weights that suit Muon: those of convolutions, dense layers and attention."""
    kinds = (nn.Conv1d, nn.Conv2d, nn.ConvTranspose1d, nn.Linear, nn.MultiheadAttention)
    layers = [module for module in network.modules() if isinstance(module, kinds)]
    return [p for layer in layers for p in layer.parameters(recurse=False) if p.ndim > 1]
