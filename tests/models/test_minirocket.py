"""MiniRocket against aeon's transform and scikit-learn's ridge regression."""

from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm
from sklearn.linear_model import Ridge

from emgdl.architectures.minirocket import MiniRocketTransform
from emgdl.models import MiniRocket, Shape
from emgdl.models.members.minirocket import _Regression


def test_the_convolutions_are_aeons():
    """The file holds what aeon's MiniRocket(n_kernels=840) fitted to random walks, and gave."""
    aeon = np.load(Path(__file__).with_name("minirocket_of_aeon.npz"))
    ends = np.cumsum(84 * aeon["biases_per_kernel"])[:-1]
    parts = zip(
        aeon["dilations"],
        np.split(aeon["biases"], ends),
        np.split(aeon["features"], ends, 1),
        strict=True,
    )
    for k, (dilation, biases, expected) in enumerate(parts):
        transform = MiniRocketTransform([int(dilation)], 1, stride=1)
        outputs = transform.convolved(torch.tensor(aeon["signal"]), int(dilation)).numpy()
        found = (outputs[:, :, None] > biases.reshape(84, -1, 1)).mean(axis=-1)
        unpadded = (k + np.arange(84)) % 2 == 1  # aeon pads the signal for every other kernel
        one_position = 1.01 / (aeon["signal"].shape[1] - 8 * dilation)
        assert_allclose(
            found[:, unpadded], expected.reshape(2, 84, -1)[:, unpadded], atol=one_position
        )


def test_a_feature_is_the_share_of_sizes_above_its_bias_and_a_stride_only_samples():
    signal = 0.1 * torch.randn(1, 40000, generator=torch.Generator().manual_seed(0))
    dense, strided = (MiniRocketTransform([1, 5], 2, stride) for stride in (1, 13))
    output_sd = 0.1 * np.sqrt(3 * 2**2 + 6)
    assert_allclose(dense(signal)[0], 2 * norm.sf(dense.biases.flatten() / output_sd), atol=0.015)
    assert torch.equal(dense(-signal), dense(signal))  # swapped leads
    assert_allclose(strided(signal), dense(signal), atol=0.04)


@pytest.mark.parametrize("sd_mv", [0.005, 0.05, 0.5])
def test_the_biases_suit_weak_and_strong_contractions(sd_mv):
    signal = sd_mv * torch.randn(1, 8000, generator=torch.Generator().manual_seed(0))
    shares = MiniRocketTransform([1, 5], 4, 13)(signal)
    assert ((shares - 0.5).abs() - 0.25).abs().lt(0.2).float().mean() > 0.2


@given(seed=st.integers(0, 1000), penalty=st.floats(0.01, 10))
def test_the_regression_is_scikit_learns(seed, penalty):
    rng = np.random.default_rng(seed)
    x, label, weight = (
        rng.normal(1, 1, (20, 50)),
        rng.integers(3, size=20),
        rng.dirichlet(np.ones(20)),
    )
    regression = _Regression(50, 3)
    regression.fit(
        torch.tensor(x).float(), torch.tensor(label), torch.tensor(weight).float(), penalty, None
    )
    expected = Ridge(penalty).fit(x, np.eye(3)[label], weight).predict(x)
    assert_allclose(regression(torch.tensor(x).float()), expected, atol=1e-4)


@pytest.mark.parametrize("samples", [5, 100, 8000])
def test_any_window_on_its_own_device(samples):
    model = MiniRocket(Shape(3, 0, samples, 8000))
    signal = torch.randn(6, samples)
    with torch.device("meta"):
        assert model(signal).isfinite().all()
