"""Speed against the peers, growth with length, and memory: python -m benchmarks.denoise_speed"""

import os
import resource
from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
import pywt
import torch
import typer
from threadpoolctl import threadpool_limits

import emgdl
from benchmarks.common import EMGDB, each, fresh_processes, publish, seconds, sized
from emgdl.denoise.wavelet import GAUSSIAN_MAD
from emgdl.dsp.spectral import istft, stft, window_size
from emgdl.settings import defaults, options

FS, FRAME = 4000, 1000
# Read here, as reading a YAML file takes longer than the quickest jobs.
SIZE = window_size(defaults("denoise", "gcd")["window_ms"], FS)
SIFT_THRESHOLD = defaults("denoise", "emd")["threshold"]
VMD_SETTINGS = defaults("denoise", "vmd")
# With these, glibc reuses large arrays' memory instead of asking the kernel for new pages.
KEEP_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(1 << 30), "MALLOC_MMAP_THRESHOLD_": str(1 << 25)}
Job = Callable[[], object]


def ours(name: str, x: np.ndarray, device: str, **options: float) -> Job:
    denoiser, signals = emgdl.denoiser(name, FS, **options), torch.tensor(x, device=device)
    return lambda: denoiser(signals).sum().item()  # item() waits for the device


def emd_package(frames: np.ndarray) -> object:
    from emd.sift import get_next_imf

    return [x - get_next_imf(x[:, None], sd_thresh=SIFT_THRESHOLD)[0][:, 0] for x in frames]


def pyemd(frames: np.ndarray) -> object:
    from PyEMD import EMD

    return [x - EMD().emd(x, max_imf=1)[0] for x in frames]


def pyemd_fixed(frames: np.ndarray) -> object:
    from PyEMD import EMD

    return [x - EMD(FIXE=5).emd(x, max_imf=1)[0] for x in frames]


def vmdpy(frames: np.ndarray) -> object:
    from vmdpy import VMD

    _, modes, alpha, tolerance, *_ = VMD_SETTINGS.values()
    # Its tolerance is absolute. On frames of unit energy, it means the same as ours.
    unit = frames / np.linalg.norm(frames, axis=1, keepdims=True)
    return [VMD(x, alpha, 0, modes, 0, 1, tolerance)[0][1:-1].sum(axis=0) for x in unit]


def pywavelets(frames: np.ndarray) -> object:
    low, *details = pywt.wavedec(frames, "db4", level=4)
    limit = np.median(np.abs(details[-1]), axis=1, keepdims=True) / GAUSSIAN_MAD
    limit *= np.sqrt(2 * np.log(FRAME))
    return pywt.waverec([low, *(d - d.clip(-limit, limit) for d in details)], "db4")


def ptwt(frames: torch.Tensor) -> object:
    import ptwt

    low, *details = ptwt.wavedec(frames, "db4", level=4, mode="symmetric")
    limit = details[-1].abs().median(dim=1, keepdim=True).values / GAUSSIAN_MAD
    limit *= np.sqrt(2 * np.log(FRAME))
    return ptwt.waverec([low, *(d - d.clamp(-limit, limit) for d in details)], "db4").sum().item()


def bare_stft(signals: torch.Tensor) -> object:
    window = torch.hann_window(SIZE, device=signals.device).sqrt()
    spectrum = torch.stft(signals, SIZE, SIZE // 4, window=window, return_complex=True)
    return torch.istft(spectrum, SIZE, SIZE // 4, window=window).sum().item()


def own_stft(signals: torch.Tensor) -> object:
    return istft(stft(signals, SIZE), signals.shape[-1]).sum().item()


def race(device: str, threads: int) -> dict[tuple[str, str], list[float]]:
    """For each denoiser and peer, both their times in ms per frame."""
    torch.set_num_threads(threads)
    threadpool_limits(threads)
    records = np.stack([emgdl.read(path).signal[: sized(40000, FRAME)] for path in EMGDB])
    frames = records.reshape(-1, FRAME)
    doubles, on_device = frames.astype(float), partial(torch.tensor, device=device)
    emd, wtd = ours("emd", frames, device), ours("wtd", frames, device)
    gcd = ours("gcd", records, device)
    five_sifts = ours("emd", frames, device, threshold=1e-30, max_sifts=5)
    pairs: dict[tuple[str, str], tuple[Job, Job]] = {
        ("`emd`", "emd (float64)"): (emd, partial(emd_package, doubles)),
        ("`emd`", "PyEMD, its own stopping rule (float64)"): (emd, partial(pyemd, doubles)),
        ("`emd`, 5 sifts", "PyEMD, 5 sifts (float64)"): (five_sifts, partial(pyemd_fixed, doubles)),
        ("`vmd`", "vmdpy (float64)"): (ours("vmd", frames, device), partial(vmdpy, doubles)),
        ("`wtd`", "ptwt"): (wtd, partial(ptwt, on_device(frames))),
        ("`wtd`", "PyWavelets, batched"): (wtd, partial(pywavelets, frames)),
        ("`gcd`", "torch's bare STFT and inverse"): (gcd, partial(bare_stft, on_device(records))),
        ("`gcd_net`", "`gcd`"): (ours("gcd_net", records, device), gcd),
        ("`gcd`", "its own STFT and inverse"): (gcd, partial(own_stft, on_device(records))),
    }
    return {
        (name, peer): [
            1e3 * s / len(frames) for s in seconds(*jobs, repeats=2 if "float64" in peer else 9)
        ]
        for (name, peer), jobs in pairs.items()
    }


def against_peers(device: str, threads: int) -> list[list[str]]:
    """Ours runs as users get it. A peer gets its better time, with or without page faults."""
    with fresh_processes() as pool:
        usual = pool.submit(race, device, threads).result()
    with patch.dict(os.environ, KEEP_FREED_MEMORY), fresh_processes() as pool:
        without_faults = pool.submit(race, device, threads).result()
    rows = []
    for (name, peer), (mine, theirs) in usual.items():
        theirs = min(theirs, without_faults[name, peer][1])
        verdict = (
            f"{theirs / mine:.1f}× faster" if mine < theirs else f"{mine / theirs:.1f}× slower"
        )
        rows.append([name, f"{mine:.3g}", peer, f"{theirs:.3g}", verdict])
    return rows


def growth(name: str, device: str, threads: int) -> list[str]:
    """Runs in a process of its own, so that the peak memory is this denoiser's."""
    torch.set_num_threads(threads)
    six_minutes = (
        emgdl.simulate("healthy", fs=FS, duration_s=sized(360, 1)).signal[None].astype(np.float32)
    )
    jobs = [ours(name, np.tile(six_minutes, copies), device) for copies in (1, 10)]
    short, long = seconds(*jobs, repeats=1 if name in ("vmd", "gcd_net") else 3)
    peak_gib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return [f"`{name}`", f"{long:.2f}", f"{long / short:.1f}×", f"{peak_gib:.2f}"]


def main(
    device: str = "cpu", threads: int = 1, peers_only: bool = False, write: bool = False
) -> None:
    header = ["ours", "ms", "peer", "ms", "ours is"]
    publish("denoisers.md", "speed", header, against_peers(device, threads), write)
    if peers_only:
        return
    with fresh_processes() as pool:
        names = [name for name in options("denoise") if name not in ("none", "emd_baseline")]
        rows = list(pool.map(partial(growth, device=device, threads=threads), each(names)))
    header = ["denoiser", "one hour, s", "against six minutes", "peak memory of the process, GiB"]
    publish("", "growth", header, rows, write=False)


if __name__ == "__main__":
    typer.run(main)
