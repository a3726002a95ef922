"""Records of unequal lengths share batches, and no record's result depends on the others."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import emgdl
from emgdl.data import EmgDataModule, Folder
from emgdl.data.array_cache import ArrayCache
from emgdl.data.filling import fill
from emgdl.data.signal_cache import SignalCache
from emgdl.denoise import CopulaDenoiser
from emgdl.pipeline import RawPiece, SignalPipeline
from emgdl.pipeline.batching import common_length, extended
from emgdl.training.overrides import compose

FS = 8000
CPU = torch.device("cpu")


def signal(k, label="myopathy", samples=24000):
    return emgdl.simulate(label, subject=k, duration_s=4).signal[: samples + 3 * k]


class Counting(torch.nn.Module):
    names = ("mean",)
    sizes = ([], [])  # shared, since the DataModule copies its parts

    def __init__(self, as_features=False):
        super().__init__()
        self.as_features = as_features

    def forward(self, x):
        self.sizes[self.as_features].append(len(x))
        return x.abs().mean(dim=-1, keepdim=True) if self.as_features else x


@pytest.fixture
def gcd_batches(monkeypatch):
    sizes = []
    forward = CopulaDenoiser.forward
    monkeypatch.setattr(
        CopulaDenoiser, "forward", lambda *a, **k: sizes.append(len(a[1])) or forward(*a, **k)
    )
    return sizes


@given(st.integers(1, 10**8))
def test_a_common_length_adds_at_most_an_eighth(samples):
    assert samples <= common_length(samples) <= samples * 9 / 8
    assert common_length(common_length(samples)) == common_length(samples)


@pytest.mark.parametrize("hz", [50, 60])
def test_lengthening_continues_hum(hz):
    hum = torch.sin(2 * torch.pi * hz * torch.arange(9000).double() / FS + 1)
    torch.testing.assert_close(extended(hum[:8003], FS, 9000), hum)


def test_a_laboratorys_files_make_one_batch(tmp_path, write_wfdb):
    for k in range(8):
        label = ["healthy", "myopathy"][k % 2]
        write_wfdb(tmp_path / f"{label}/person{k}/site.hea", signal(k, label))
    denoiser, features = Counting(), Counting(as_features=True)
    cohort = Folder(root=str(tmp_path), stretches=False)
    data = EmgDataModule(cohort, denoise=denoiser, features=features)
    for sizes in Counting.sizes:
        sizes.clear()
    data.prepare_data()
    assert Counting.sizes == ([8], [8 * 6])


def test_a_result_is_the_same_alone_and_in_any_company(gcd_batches):
    pipeline = SignalPipeline(compose(["model=rf", "denoise=gcd"]))
    rng = np.random.default_rng(0)
    rests = [None, *(torch.tensor(rng.normal(0, 0.05, n)).float() for n in (4000, 9000, 10))]
    pieces = [RawPiece(torch.tensor(signal(k)).float(), FS, rests[k]) for k in range(4)]
    pieces[2].signal[5000:6000] = 0  # a dropout
    pieces.append(RawPiece(torch.tensor(signal(4, samples=12000)).float(), 4000))
    together = pipeline.clean_all(pieces, CPU)
    assert gcd_batches == [4, 1]
    tables = pipeline.measure_all(together, [pipeline.starts(len(x)) for x in together])
    for piece, cleaned, table in zip(pieces, together, tables, strict=True):
        assert len(cleaned) == len(piece.signal) * FS / piece.fs
        assert torch.equal(pipeline.clean_all([piece], CPU)[0], cleaned)
        torch.testing.assert_close(pipeline.measure(cleaned), table)


def test_the_path_of_a_gpu_gives_the_same(monkeypatch):
    pipeline = SignalPipeline(compose(["denoise=gcd"]))
    rests = [None, torch.randn(6000, generator=torch.Generator().manual_seed(0)).double() / 20]
    pieces = [RawPiece(torch.tensor(signal(k)).double(), FS, rests[k]) for k in range(2)]
    expected = pipeline.clean_all(pieces, CPU)
    monkeypatch.setattr(torch.Tensor, "is_cpu", False)
    torch.testing.assert_close(pipeline.clean_all(pieces, CPU), expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("fs", [4000, 10000])
@pytest.mark.parametrize("on_cpu", [True, False])
def test_lengthening_does_not_change_what_the_filters_give(monkeypatch, fs, on_cpu):
    filters = ["upright=true", "shift=true", "lowpass_hz=1500", "envelope_hz=300"]
    pipeline = SignalPipeline(compose([f"preprocess.{setting}" for setting in filters]))
    rows = [torch.tensor(signal(k, samples=n)).double() for k, n in enumerate([22600, 24000, 300])]
    expected = [pipeline.clean(row[None], fs)[0] for row in rows]
    monkeypatch.setattr(torch.Tensor, "is_cpu", on_cpu)
    found = pipeline.clean_all([RawPiece(row, fs) for row in rows], CPU)
    torch.testing.assert_close(found, expected, atol=0, rtol=0)


def test_predict_cleans_files_together(cli, tmp_path, write_wfdb, gcd_batches):
    files = [write_wfdb(tmp_path / f"site{k}.hea", signal(k)) for k in range(4)]
    files.insert(2, write_wfdb(tmp_path / "flat.hea", np.zeros(24000)))
    assert cli("predict", *files)[0] == 0
    assert gcd_batches == [4]
    predictor = emgdl.load()
    for file, result in zip(files, predictor.predict_all(files), strict=True):
        assert result.probabilities == predictor.predict(file).probabilities


def test_each_kind_of_device_has_its_own_cache(tiny_data):
    data = tiny_data("model=mlp")
    caches = [SignalCache(data.index, data.pipeline, torch.device(d)) for d in ("cpu", "cuda")]
    assert caches[0].signals.folder != caches[1].signals.folder
    assert caches[0].features.folder != caches[1].features.folder


def filled(folder, compute, threads):
    cache = ArrayCache(folder, [str(k) for k in range(8)], [(1,)] * 8)
    fill(cache, [[k] for k in range(8)], list, compute, threads=threads, description="")
    return [cache[k].item() for k in range(8)]


@pytest.mark.parametrize(("jobs", "threads"), [(2, 1), (1, 2)])
def test_jobs_and_threads_share_the_work(tmp_path, jobs, threads):
    done = []
    both_at_work = threading.Barrier(2, timeout=30)

    def compute(batch, _):
        if threading.get_ident() not in dict(done):
            both_at_work.wait()
        done.append((threading.get_ident(), batch[0]))
        return [torch.tensor([batch[0]])]

    with ThreadPoolExecutor(jobs) as pool:
        results = list(pool.map(lambda _: filled(tmp_path, compute, threads), range(jobs)))
    assert results == [list(range(8))] * jobs
    assert sorted(k for _, k in done) == list(range(8))


class Meeting(torch.nn.Module):
    """A denoiser that goes on only when a second process is denoising too."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def forward(self, x):
        if len(x) > 1:
            os.makedirs(f"{self.folder}/{os.getpid()}", exist_ok=True)  # noqa: PTH103
            deadline = time.monotonic() + 90
            while len(os.listdir(self.folder)) < 2:  # noqa: PTH208
                assert time.monotonic() < deadline, "no other process took a batch"
                time.sleep(0.1)
        return x


@pytest.mark.release
def test_the_processes_of_ddp_share_the_preparation(train_py, quick, tmp_path):
    own = ["denoise._target_=test_batching.Meeting", f"+denoise.folder={tmp_path / 'met'}"]
    data = ["data.subjects_per_class=4", "data.sites=4", "data.duration_s=3"]
    ddp = ["model=mlp", "features=amplitude", "trainer=ddp", "trainer.accelerator=cpu"]
    paths = os.pathsep.join([os.path.dirname(__file__), os.environ.get("PYTHONPATH", "")])  # noqa: PTH120
    process = train_py(*quick, *data, *own, *ddp, env=os.environ | {"PYTHONPATH": paths})
    _, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    assert len(list((tmp_path / "met").iterdir())) == 2
