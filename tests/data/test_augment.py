import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, freqs

import emgdl
from emgdl import EmgdlError
from emgdl.data import Augment
from emgdl.data.batches import TrainingWindows
from emgdl.settings import defaults

FS = 8000
NOISE = torch.randn(200, FS, generator=torch.Generator().manual_seed(0))


def only(**changes):
    torch.manual_seed(0)
    unchanged = {k: v for k, v in defaults("augment", "none").items() if k != "_target_"}
    return Augment(**unchanged | changes)


def response(augment):
    return (torch.fft.rfft(augment(NOISE)) / torch.fft.rfft(NOISE)).abs()


def test_none_changes_nothing():
    assert torch.equal(only()(NOISE), NOISE)


@given(st.integers(1, 3), st.integers(8, 5000), st.sampled_from([900.0, 4000.0, 23437.5]))
def test_any_window_keeps_its_shape_and_stays_finite(rows, samples, fs):
    augment = Augment()
    augment.fs = fs
    for x in (NOISE[:rows, :samples], torch.zeros(rows, samples)):
        with torch.device("meta"):  # a tensor that is made without a device fails here
            altered = augment(x)
        assert altered.shape == x.shape
        assert altered.isfinite().all()


def test_the_filters_are_butterworths():
    hz = np.array([10, 40, 200, 2000, 3900])
    gains = [abs(freqs(*butter(2, *f, analog=True), hz)[1]) for f in ((40, "high"), (2000, "low"))]
    measured = response(only(highpass_hz=(40, 40), lowpass_hz=(2000, 2000)))[0, hz]
    np.testing.assert_allclose(measured, gains[0] * gains[1], rtol=0.01)


def test_a_low_rate_empties_the_top_of_that_share_of_windows():
    gains = response(only(low_rate=0.3))
    assert (gains[:, 2100] < 0.01).float().mean() == pytest.approx(0.3, abs=0.08)
    assert gains[:, 1600].min() > 0.99


def test_the_noise_has_its_ratio_and_many_colours():
    added = only(snr_db=(20, 20))(NOISE) - NOISE
    assert added.std(dim=-1).mean() == pytest.approx(0.1, rel=0.03)
    sharpness = added.diff().std(dim=-1) / added.std(dim=-1)
    assert sharpness.max() > 3 * sharpness.min()


def test_the_effort_wavers_slowly():
    effort = only(waver=0.45)(torch.ones(20, 20 * FS)).log()
    power = torch.fft.rfft(effort * torch.hann_window(20 * FS)).abs().square().sum(dim=0)
    assert power[: 20 * 5].sum() > 0.99 * power.sum()  # below 5 Hz
    assert 0.2 < effort.std(dim=-1).max() < 0.4


def test_dropouts_are_short():
    lost = (only(dropouts=0.25)(torch.ones(400, FS // 2)) == 0).float().mean(dim=-1)
    assert (lost > 0).float().mean() == pytest.approx(0.25, abs=0.06)
    assert lost.max() <= 0.24


def test_only_sparse_windows_are_summed():
    sparse = torch.tensor(emgdl.simulate("neuropathy").clean[:FS]).float()
    position, weight = only(summed_share=1).summands(torch.stack([NOISE[0], sparse] * 50))
    assert set(position.tolist()) == set(range(1, 100, 2))
    assert position.bincount().max() == 9
    assert weight.min() > 1


def test_sums_draw_on_the_subjects_training_windows_alone(tiny_data):
    data = tiny_data("split=time", "preprocess.window_s=0.25")
    rows = data.rows("train")
    windows = TrainingWindows(data.index.windows, data.cache, rows)
    subjects = data.windows()["subject"].to_numpy()
    subject_by_peak = dict(zip(windows.signal(rows).amax(-1).tolist(), subjects[rows], strict=True))
    drawn = windows.others_of_subject(rows).amax(dim=-1).tolist()
    assert [subject_by_peak.get(peak) for peak in drawn] == list(subjects[rows])


def test_a_copy_wavers_too(tiny_data):
    still = ["snr_db=null", "lowpass_hz=null", "highpass_hz=null", "gain=0", "flip=false"]
    still += ["tilt=0", "low_rate=0", "dropouts=0", "narrow_band=0", "coarse_step=0", "count=1"]
    index = tiny_data(*(f"copies.{option}" for option in still)).index
    copy = index.spans[-1].info.record
    original = next(info.record for info in index.records if info.record.name == copy.name)
    effort = copy.load().signal / original.load().signal
    assert effort.std() > 0.01
    assert np.abs(np.diff(effort)).max() < 0.01


def test_a_reversed_range_is_refused():
    with pytest.raises(EmgdlError, match=r"augment\.snr_db is a range"):
        Augment(snr_db=(30, 10))
