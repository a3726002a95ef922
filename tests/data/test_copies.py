import numpy as np
import pandas as pd
import pytest
import torch
from scipy.signal import welch

import emgdl
from emgdl import EmgdlError
from emgdl.cohorts.noises import noise_of, with_noise

SMALL = ["model=nb", "features=amplitude", "split.folds=2"]


def test_a_copy_stays_in_its_originals_part_and_is_never_scored(tiny_data):
    data, plain = tiny_data(*SMALL, "copies.count=2", "copies.summed=2"), tiny_data(*SMALL)
    for fold in range(2):
        with_copies, without = data.for_fold(fold, 0), plain.for_fold(fold, 0)
        for part in ("val", "test"):
            pd.testing.assert_frame_equal(with_copies.windows(part), without.windows(part))
        counts = [d.windows("train")["record"].value_counts() for d in (with_copies, without)]
        assert counts[0].to_dict() == (3 * counts[1]).to_dict()
    features = data.training_set().features
    assert len(features.unique(dim=0)) == len(features)


def test_a_copy_is_a_sum_of_its_subjects_records(tiny_data):
    unaltered = ["copies.snr_db=null", "copies.lowpass_hz=null", "copies.gain=0"]
    unaltered += [f"copies.{name}=0" for name in ("waver", "dropouts", "tilt", "low_rate")]
    unaltered += ["copies.highpass_hz=null", "copies.narrow_band=0", "copies.coarse_step=0"]
    index = tiny_data(*SMALL, "copies.count=8", "copies.summed=2", *unaltered).index
    first, second, *copies = (
        s.info.record.load().signal for s in index.spans if s.info.record.subject == "healthy00"
    )
    weights, residual, *_ = np.linalg.lstsq(np.c_[first, second], np.transpose(copies))
    assert residual.max() < 1e-6
    assert {tuple(w) for w in weights.T.round()} >= {(1, 1), (-1, -1), (1, 0)}


def test_sums_need_a_split_by_subject(train):
    with pytest.raises(EmgdlError, match="would mix the parts"):
        train(*SMALL, "split=record", "copies.count=1", "copies.summed=2")


def test_noise_on_the_test_part_leaves_training_alone(train):
    noisy = ["perturb.snr_db=0", "perturb.colour=pink", "perturb.part=test"]
    (plain, counts), (tested, noisy_counts) = train(*SMALL), train(*SMALL, *noisy)
    means = [torch.load(run / "model.ckpt")["members"][0]["scaler.mean"] for run in (plain, tested)]
    assert torch.equal(*means)
    assert counts["data"] == noisy_counts["data"]
    before, after = (pd.read_csv(run / "predictions.csv") for run in (plain, tested))
    assert before.iloc[:, :5].equals(after.iloc[:, :5])
    assert not np.allclose(before["p_healthy"], after["p_healthy"], atol=0.01)


@pytest.mark.release
def test_seeds_that_add_noise_to_other_people_share_a_row(train):
    noisy = [*SMALL[:2], "perturb.snr_db=0", "perturb.part=test", "copies.count=1"]
    assert len(emgdl.compare([train(*noisy, f"seed={seed}")[0] for seed in (0, 1)])) == 1


def test_hum_does_not_count_as_signal():
    emg = emgdl.simulate("healthy").clean
    humming = emg + np.sin(2 * np.pi * 60 * np.arange(len(emg)) / 8000)
    noise = noise_of("white", len(emg), 8000, np.random.default_rng(0))
    added = with_noise(humming, noise, 8000, 20) - humming
    assert added.std() == pytest.approx(emg.std() / 10, rel=0.1)


@pytest.mark.parametrize(("colour", "ratio"), [("white", 1), ("pink", 4), ("lowpassed", 2)])
def test_colours(colour, ratio):
    hz, power = welch(noise_of(colour, 400_000, 8000, np.random.default_rng(0)), 8000, nperseg=400)
    assert power[hz == 200] / power[hz == 800] == pytest.approx(ratio, rel=0.1)
