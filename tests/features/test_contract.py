"""What every feature set promises."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

import emgdl
from emgdl.settings import options

WINDOWS = torch.tensor(
    np.array([emgdl.simulate(c, duration_s=0.5).signal for c in ("healthy", "myopathy")])
)


@pytest.fixture(params=[name for name in options("features") if name != "none"], scope="module")
def features(request):
    return emgdl.feature_set(request.param, fs=8000)


def test_columns_are_named_and_rows_independent(features):
    table = features(WINDOWS)
    assert table.shape == (2, len(set(features.names))) == (2, len(features.names))
    assert_close(features(WINDOWS[1:]), table[1:])
    assert features(WINDOWS[:0]).shape == (0, len(features.names))


@settings(max_examples=15)
@given(n=st.sampled_from([1, 2, 3, 9, 100, 333, 2001]), scale=st.sampled_from([1e-30, 1, 1e25]))
def test_finite_on_any_input(features, n, scale):
    time = torch.arange(n)
    rows = [WINDOWS[0, :n], time * 0, time * 0 - 3, time, time // 5 % 2, time == n // 2]
    assert features(scale * torch.stack([row.float() for row in rows])).isfinite().all()


def test_autocast_changes_nothing(features):
    with torch.autocast("cpu"):
        inside = features(WINDOWS.float())
    assert torch.equal(inside, features(WINDOWS.float()))


def test_nothing_is_created_on_another_device(features):
    expected = features(WINDOWS.float())
    with torch.device("meta"):
        assert torch.equal(features(WINDOWS.float()), expected)


def test_sets_concatenate():
    both = emgdl.feature_set(["amplitude", "dwt"], fs=8000)
    assert both.names[:3] == ["amplitude.mean_mv", "amplitude.range_mv", "dwt.a3_mean"]
    assert_close(both(WINDOWS)[:, 2:], emgdl.feature_set("dwt", fs=8000)(WINDOWS))
