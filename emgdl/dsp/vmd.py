"""Variational mode decomposition (Dragomiretskiy and Zosso, 2014) of all rows at once.

Without the dual ascent (tau = 0, as is usual for noisy signals), every mode is the spectrum times
a real gain. So the iteration runs on magnitudes, and the phase is put back at the end.
"""

import torch
from torch import Tensor
from torch.nn import functional as F

from emgdl.dsp.frames import mirror
from emgdl.dsp.statistics import TINY, ratio

CHECK_EVERY = 4  # iterations
GPU_DROP_EVERY = 64  # iterations; a GPU waits for the host whenever finished rows are dropped


def vmd(x: Tensor, *, modes: int, alpha: float, tolerance: float, max_iterations: int) -> Tensor:
    """(rows, time) -> (rows, modes, time), from the lowest centre frequency to the highest.

    A row stops once an iteration changes its modes by less than `tolerance` of its energy.
    """
    n = x.shape[-1]
    spectrum = torch.fft.rfft(mirror(x, n // 2, n - n // 2))[:, :n]
    magnitude = spectrum.abs()
    norm = magnitude.square().sum(dim=-1, keepdim=True).sqrt()
    amplitudes, centres = _iterate(ratio(magnitude, norm), modes, alpha, tolerance, max_iterations)
    ordered = amplitudes[centres[..., 0].argsort(dim=0), torch.arange(len(x), device=x.device)]
    mirrored = torch.fft.irfft(ordered * (norm * spectrum.sgn()), 2 * n)
    return mirrored[..., n // 2 : n // 2 + n].movedim(0, 1)


@torch.inference_mode()  # each of the many small operations starts sooner
def _iterate(
    residual: Tensor, modes: int, alpha: float, tolerance: float, max_iterations: int
) -> tuple[Tensor, Tensor]:
    """The modes' (modes, rows, bins) magnitudes and (modes, rows, 1) centres."""
    count, bins = residual.shape
    # Frequencies are in units of the filter's width, so that its gain is 1 / (1 + offset²).
    frequency = torch.arange(bins, dtype=residual.dtype, device=residual.device)
    frequency *= alpha**0.5 / (2 * bins)
    start = (
        torch.arange(modes, dtype=residual.dtype, device=residual.device) * alpha**0.5 / (2 * modes)
    )
    centres = start[:, None, None].repeat(1, count, 1)
    amplitudes = residual.new_zeros(modes, count, bins)
    powers_of_frequency = torch.stack([torch.ones_like(frequency), frequency])
    results = amplitudes.clone(), centres.clone()
    rows = torch.arange(count, device=residual.device)
    drop_every = CHECK_EVERY if residual.is_cpu else GPU_DROP_EVERY
    moving = None  # which rows have not converged, or None just after a drop
    for iteration in range(1, max_iterations + 1):
        before = amplitudes
        amplitudes, centres, residual = _update(before, centres, residual, powers_of_frequency)
        last = iteration == max_iterations
        if iteration % CHECK_EVERY and not last:
            continue
        change = torch.linalg.vector_norm(amplitudes - before, dim=-1).square_().sum(dim=0)
        if moving is None:
            final = [amplitudes, centres]
            moving = change > tolerance
        else:  # a row that has stopped keeps the modes that it had then
            pairs = zip((amplitudes, centres), final, strict=True)
            final = [torch.where(moving[:, None], new, old) for new, old in pairs]
            moving &= change > tolerance
        if iteration % drop_every and not last:
            continue
        kept = 0 if last else int(moving.sum())
        if kept < len(rows):
            stopped, keep = moving.byte().argsort(stable=True).split([len(rows) - kept, kept])
            for result, state in zip(results, final, strict=True):
                result.index_copy_(1, rows[stopped], state.index_select(1, stopped))
            if not kept:
                break
            rows = rows[keep]
            residual = residual.index_select(0, keep)
            amplitudes = amplitudes.index_select(1, keep)
            centres = centres.index_select(1, keep)
        moving = None
    return results


def _update(
    amplitudes: Tensor, centres: Tensor, residual: Tensor, powers_of_frequency: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """One iteration: each mode in turn filters itself and `residual`, which is overwritten."""
    frequency = powers_of_frequency[1].expand_as(amplitudes)
    squared_offsets = F.mse_loss(frequency, centres.expand_as(amplitudes), reduction="none")
    updated = squared_offsets + 1  # each mode's divisor, until the mode replaces it
    olds = amplitudes.unbind()
    news = updated.unbind()
    offsets = squared_offsets.unbind()
    residual.add_(olds[0])
    for mode, new in enumerate(news):
        torch.div(residual, new, out=new)
        # What a filter leaves is its output times offset².
        if mode + 1 < len(news):
            torch.addcmul(olds[mode + 1], new, offsets[mode], out=residual)
    torch.mul(news[-1], offsets[-1], out=residual)
    # A mode's centre affects only its own next update, so all centres can move together.
    power = torch.mul(updated, updated, out=squared_offsets).permute(1, 2, 0)
    moments = torch.bmm(powers_of_frequency.expand(len(power), -1, -1), power)
    energy, moment = moments.permute(1, 2, 0)[..., None].unbind()
    return updated, moment / energy.clamp_(min=TINY), residual
