import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from emgdl.dsp.statistics import median, normal_scores, quantiles


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=40))
def test_order_statistics_with_many_ties(values):
    x = torch.tensor(values).double()
    assert median(x) == np.median(values)
    assert_allclose(quantiles(x, [0, 0.3, 1]), np.quantile(values, [0, 0.3, 1]), atol=1e-12)
    scores = stats.norm.ppf(stats.rankdata(values) / (len(values) + 1))
    assert_allclose(normal_scores(x), scores, atol=1e-12)
