"""What every denoiser promises."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

import emgdl
from emgdl.settings import options

VARIANTS = [(name, {}) for name in options("denoise")] + [
    ("emd", {"drop": "last", "frame": 1000}),
    ("wtd", {"rule": "bayes", "mode": "hard"}),
    ("gcd", {"frame_s": 0.2}),
]
SIGNALS = torch.tensor(
    np.array(
        [
            emgdl.simulate(c, fs=4000, duration_s=0.6).signal
            for c in ("healthy", "myopathy", "neuropathy")
        ]
    )
).float()


@pytest.fixture(params=VARIANTS, ids=str, scope="module")
def denoise(request):
    return emgdl.denoiser(request.param[0], fs=4000, **request.param[1])


def test_shape_and_type_are_kept_and_the_input_is_untouched(denoise):
    for x in (SIGNALS, SIGNALS[0], SIGNALS[:0], SIGNALS.double(), SIGNALS[:, ::2]):
        before = x.clone()
        assert denoise(x).shape == x.shape
        assert denoise(x).dtype == x.dtype
        assert torch.equal(x, before)


def test_a_row_depends_on_no_other_row_nor_on_chunking(denoise, monkeypatch):
    signals = SIGNALS.double()  # in float32, rounding can change which prototype gcd chooses
    mixed = torch.cat([signals, 1e3 * signals[:1], 0 * signals[:1]])
    together = denoise(mixed)[:3]
    assert_close(torch.cat([denoise(row[None]) for row in signals]), together, atol=1e-7, rtol=0)
    monkeypatch.setattr(denoise, "chunk", 500, raising=False)
    assert_close(denoise(mixed)[:3], together, atol=1e-7, rtol=0)


@pytest.mark.parametrize("scale", [1e-20, 1e-3, 3, 1e20])
def test_scaling_the_input_scales_the_output(denoise, scale):
    signals = SIGNALS.double()
    assert_close(denoise(signals * scale) / scale, denoise(signals), atol=1e-6, rtol=0)
    exact = 2.0 ** round(np.log2(scale))  # which float32 multiplies without rounding
    assert_close(denoise(SIGNALS * exact) / exact, denoise(SIGNALS), atol=1e-6, rtol=0)


@settings(max_examples=12)
@given(n=st.sampled_from([1, 2, 3, 4, 5, 7, 16, 17, 33, 101, 999, 1025]))
def test_awkward_signals_end_finite(denoise, n):
    time = torch.arange(n)
    rows = [
        SIGNALS[0, :n],
        SIGNALS[2, :n].clamp(-0.01, 0.01),
        time * 0,
        time * 0 + 5,
        time,
        time // 9 % 2,
        time == n // 2,
    ]
    out = denoise(torch.stack([row.float() for row in rows]))
    assert out.shape == (len(rows), n)
    assert out.isfinite().all()
    assert not out[2].any()


def test_autocast_changes_nothing(denoise):
    with torch.autocast("cpu"):
        inside = denoise(SIGNALS)
    assert torch.equal(inside, denoise(SIGNALS))


def test_nothing_is_created_on_another_device(denoise):
    expected = denoise(SIGNALS)
    with torch.device("meta"):
        assert torch.equal(denoise(SIGNALS), expected)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: emgdl.denoiser("gdc", fs=4000), "Choose one of: emd, .*gcd"),
        (lambda: emgdl.denoiser("gcd", fs=4000, drawz=3), "Its options are: .*draws"),
        (lambda: emgdl.denoiser("gcd", fs=0), "fs=0"),
        (lambda: emgdl.denoiser("wtd", fs=4000, wavelet="morl"), "not a discrete wavelet"),
        (lambda: emgdl.denoiser("emd", fs=4000)(SIGNALS / 0), "NaN"),
        (lambda: emgdl.denoiser("emd", fs=4000)(SIGNALS.tolist()), "not this list"),
    ],
)
def test_mistakes(call, cause):
    with pytest.raises(emgdl.EmgdlError, match=cause):
        call()


def test_numpy_gives_numpy(denoise):
    for x in (SIGNALS.numpy(), SIGNALS[0].numpy().astype(">f8")[::-1]):
        cleaned = denoise(x)
        assert isinstance(cleaned, np.ndarray)
        assert np.array_equal(cleaned, denoise(torch.tensor(x.astype(x.dtype.name))).numpy())


@pytest.mark.parametrize("name", [name for name in options("denoise") if name != "none"])
@pytest.mark.parametrize("channels", [1, 2])
def test_time_on_the_first_axis_is_refused(name, channels):
    with pytest.raises(emgdl.EmgdlError, match=rf"shape \(2400, {channels}\)"):
        emgdl.denoiser(name, fs=4000)(SIGNALS[:channels].T)


@pytest.mark.parametrize("name", ["gcd", "gcd_net"])
def test_rest_may_be_a_list_of_numbers(name):
    denoise = emgdl.denoiser(name, fs=4000)
    rest = 0.01 * torch.randn(2000, generator=torch.Generator().manual_seed(0))
    expected = denoise(SIGNALS, rest)
    assert not torch.equal(expected, denoise(SIGNALS))
    for form in (rest.tolist(), [rest.tolist()] * 3, (rest.numpy(),)):
        assert_close(denoise(SIGNALS, form), expected, atol=1e-4, rtol=0)
