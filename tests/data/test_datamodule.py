import numpy as np
import pytest
import torch

import emgdl
from emgdl.data.chain import Chain
from emgdl.training.job import Job
from emgdl.training.overrides import compose


@pytest.fixture
def job(tiny, tmp_path):
    job = Job(compose([*tiny, "loader.min_batches=60"]), tmp_path)
    job.prepare()
    return job


def test_training_batches_are_balanced_and_hold_training_windows_only(job):
    data = job.data(0, job.model(0))
    labels = job.corpus.windows["label"].to_numpy()
    data.train_rows = np.delete(data.train_rows, np.flatnonzero(labels[data.train_rows] == 0)[2:])
    batches = list(data.train_dataloader())
    assert batches[0].signal.shape == (32, 4000)
    assert set(torch.cat([batch.row for batch in batches]).tolist()) <= set(data.train_rows)
    counts = torch.cat([batch.label for batch in batches]).bincount()
    assert counts.min() > 0.85 * counts.max()


def test_noise_is_measured_before_upsampling():
    clean = emgdl.simulate("healthy", fs=4000).clean
    noisy = torch.tensor(clean + np.random.default_rng(0).normal(0, clean.std(), len(clean)))[None]
    chain = Chain(compose(["denoise=gcd"]))
    truth = chain.clean(torch.tensor(clean)[None], 4000, denoise=False)
    before, after = (chain.clean(noisy, 4000, denoise=on) - truth for on in (False, True))
    assert after.std() < 0.55 * before.std()


def test_the_chain_creates_nothing_on_another_device():
    chain, x = Chain(compose(["denoise=gcd", "preprocess.lowpass_hz=2000"])), torch.randn(2, 9000)
    expected = chain.clean(x, 10000)
    with torch.device("meta"):
        assert torch.equal(chain.clean(x, 10000), expected)
