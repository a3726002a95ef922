"""Each feature set over a tenth of emglab: python -m benchmarks.feature_speed"""

import time

import torch
import typer

from benchmarks.common import each, publish
from emgdl.data import Emglab
from emgdl.pipeline import SignalPipeline
from emgdl.settings import options
from emgdl.training.overrides import compose

EVERY = 10  # record
AS_PUBLISHED = {"tqwt": "abdelmaboud2023", "fractal_lbp": "jose2020", "time_spectral": "khan2019"}


def main(device: str = "cpu", write: bool = False) -> None:
    records = Emglab(root=None, muscle=None, level=None, duration_s=10).records()[::EVERY]
    recordings, rows = [record.load() for record in records], []
    for name in each(sorted(set(options("features")) - {"none"})):
        pipeline = SignalPipeline(
            compose([f"experiment={AS_PUBLISHED.get(name, 'none')}", f"features={name}"])
        )
        elapsed = 0.0
        for recording in recordings:
            raw = torch.tensor(recording.signal, device=device)[None]
            signal = pipeline.clean(raw, recording.fs, denoise=False)[0]
            start = time.perf_counter()
            pipeline.measure(signal).cpu()
            elapsed += time.perf_counter() - start
        rows.append(
            [
                f"`{name}`",
                len(pipeline.features.names),
                f"{1000 * elapsed / len(records):.0f}",
            ]
        )
    publish("methods.md", "features", ["set", "columns", "ms per record"], rows, write)


if __name__ == "__main__":
    typer.run(main)
