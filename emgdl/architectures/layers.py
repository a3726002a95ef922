"""The input and the layers that the encoders share. Maps are (batch, steps, channels)."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

# Stored weights depend on all of these.
SAMPLES_PER_STEP = 4  # neighbouring samples that enter as channels, which amounts to a stride
INPUT_CHANNELS = 2 * SAMPLES_PER_STEP
LEVEL_FLOOR_MV = 1e-6
SIGNAL_SCALE = 2  # the input is linear below 1, and logarithmic above
SLOPE_SCALE = 6


def log_levels(signal: Tensor) -> Tensor:
    """(batch, 2): the logs of the RMS and of the rectified mean."""
    levels = [signal.square().mean(dim=-1).sqrt(), signal.abs().mean(dim=-1)]
    return (torch.stack(levels, dim=-1) + LEVEL_FLOOR_MV).log()


def unit_rms(signal: Tensor) -> Tensor:
    return signal / (signal.square().mean(dim=-1, keepdim=True).sqrt() + LEVEL_FLOOR_MV)


def relative_steps(signal: Tensor) -> Tensor:
    """(batch, time) -> (batch, steps, INPUT_CHANNELS), whatever the gain."""
    signal = unit_rms(signal)
    return compressed_steps(SIGNAL_SCALE * signal, SLOPE_SCALE * slope_of(signal))


def slope_of(signal: Tensor) -> Tensor:
    return F.pad(signal[:, 1:] - signal[:, :-1], (1, 0))


def compressed_steps(signal: Tensor, slope: Tensor) -> Tensor:
    x = torch.stack([signal, slope], dim=-1)
    x = F.pad(x.abs().log1p() * x.sign(), (0, 0, 0, -x.shape[1] % SAMPLES_PER_STEP))
    return x.flatten(1).unflatten(1, (-1, INPUT_CHANNELS))


def pooled(maps: Tensor, size: int) -> Tensor:
    return F.max_pool2d(maps.mT[:, :, None], (1, size), ceil_mode=True)[:, :, 0].mT


def mean_and_maximum(maps: Tensor) -> Tensor:
    return torch.cat([maps.mean(dim=1), maps.amax(dim=1)], dim=-1)


class VectorNorm(nn.BatchNorm1d):
    """Batch norm of (batch, columns). A batch of one has no variance, and uses the running one."""

    def forward(self, x: Tensor) -> Tensor:
        if self.training and len(x) == 1:
            return F.batch_norm(x, self.running_mean, self.running_var, self.weight, self.bias)
        return super().forward(x)


class Level(VectorNorm):
    """(batch, time) -> (batch, 2): the standardised size, which dividing by the RMS removes."""

    def __init__(self) -> None:
        super().__init__(2)

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(log_levels(x))


class ConvLayer(nn.Module):
    """Conv1D, max pooling, batch norm and ReLU, on (batch, steps, channels)."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: int,
        stride: int = 1,
        pool: int = 1,
        relu: bool = True,
    ) -> None:
        super().__init__()
        self.conv = nn.Conv1d(inputs, outputs, size, stride, padding=size // 2, bias=False)
        self.norm = nn.BatchNorm2d(outputs)
        self.pool = pool
        self.relu = relu

    def forward(self, x: Tensor) -> Tensor:
        x = self._channels_first(x) if x.is_mps else self._channels_last(x)
        return x.relu_() if self.relu else x

    def _channels_first(self, x: Tensor) -> Tensor:
        """On MPS, batch norm's gradient is wrong for channels-last input."""
        x = F.max_pool1d(self.conv(x.mT.contiguous()), self.pool, ceil_mode=True).contiguous()
        norm = self.norm
        state = norm.running_mean, norm.running_var, norm.weight, norm.bias
        return F.batch_norm(x, *state, training=norm.training).mT

    def _channels_last(self, x: Tensor) -> Tensor:
        """The 2-D kernels take channels last, which is twice as fast on a CPU."""
        weight, stride = self.conv.weight[:, :, None], (1, *self.conv.stride)
        x = F.conv2d(
            x[:, None].permute(0, 3, 1, 2), weight, None, stride, (0, weight.shape[-1] // 2)
        )
        if self.pool == 2 and not (x.requires_grad or x.shape[-1] % 2):  # five times as fast
            x = torch.maximum(x[..., ::2], x[..., 1::2])
        elif self.pool > 1:
            x = F.max_pool2d(x, (1, self.pool), ceil_mode=True)
        return self.norm(x)[:, :, 0].mT
