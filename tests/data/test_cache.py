from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

from emgdl.data.chain import Chain
from emgdl.training.job import Job
from emgdl.training.overrides import compose


@pytest.fixture
def prepared(tiny, tmp_path, monkeypatch):
    monkeypatch.setenv("EMGDL_CACHE", str(tmp_path / "cache"))
    cleaned, clean = [], Chain.clean
    monkeypatch.setattr(Chain, "clean", lambda *a: cleaned.append(1) or clean(*a))

    def prepared(*overrides, jobs=1):
        before, made = (
            len(cleaned),
            [Job(compose([*tiny, *overrides]), tmp_path) for _ in range(jobs)],
        )
        with ThreadPoolExecutor(jobs) as pool:
            list(pool.map(Job.prepare, made))
        return made[0], len(cleaned) - before

    return prepared


def test_signals_are_cleaned_once_per_content_and_settings(prepared):
    assert prepared(jobs=2)[1] == 24
    assert prepared("model=rf", "seed=3", "preprocess.window_s=1")[1] == 0
    assert prepared("denoise=wtd")[1] == prepared("denoise=wtd", "denoise.levels=3")[1] == 24
    assert prepared("data.seed=1")[1] == 24


def test_a_file_cut_short_is_computed_again(prepared):
    job, _ = prepared()
    expected = job.store.signal(0).clone()
    (job.store.signals.folder / job.corpus.spans[0].key).write_bytes(b"cut")
    again, count = prepared()
    assert count == 1
    assert torch.equal(again.store.signal(0), expected)
