"""`task=denoise`, and its weights in front of a classifier."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import emgdl
from emgdl import EmgdlError, Recording
from emgdl.cohorts.noises import noise_of
from emgdl.denoise.learnt import corrected
from emgdl.io.write import write
from emgdl.training import callbacks

SHORT = ["task=denoise", "preprocess.window_s=1", "model.crops=2", "model.crop_samples=2048"]
SMALL = [*SHORT, "data.sites=1", "data.subjects_per_class=3", "data.duration_s=2"]
OWN = """
from torch import nn


class Smoother(nn.Module):
    def __init__(self, size=5):
        super().__init__()
        self.conv = nn.Conv1d(1, 1, size, padding="same")

    def forward(self, noisy):
        return self.conv(noisy[:, None])[:, 0]
"""
SIGNAL = torch.tensor(emgdl.simulate("healthy", subject=50, duration_s=2).signal).float()[None]


def weights_of(folder):
    return torch.load(folder / "model.ckpt")["weights"]


@pytest.fixture(scope="module")
def run(train):
    return train(*SMALL, render=True)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """People without labels, and rest that holds a rumble."""
    lab = tmp_path_factory.mktemp("lab")
    for person in range(3):
        made = emgdl.simulate("healthy", subject=person, duration_s=2)
        write(Recording(made.signal, 8000), lab / f"people/p{person}/biceps/r.hea")
    rumble = noise_of("lowpassed", 24000, 8000, np.random.default_rng(0))
    write(Recording(0.02 * rumble, 8000), lab / "rest/r.hea")
    return lab


def test_the_run_folder_and_tensorboard(run, tmp_path):
    folder, metrics = run
    split = pd.read_csv(folder / "split.csv")
    assert split.groupby("subject")["part"].nunique().max() == 1
    assert set(metrics["test"]["by_subject"]) == set(split["subject"][split["part"] == "test"])
    gains = pd.read_csv(folder / "gains.csv").query("part == 'test' and noise == 'white'")
    assert metrics["test"]["by_noise"]["white"]["gain_db"] == pytest.approx(gains["gain_db"].mean())
    assert gains["gcd_gain_db"].min() > 3
    assert emgdl.compare(folder)["score"][0] == pytest.approx(metrics["test"]["gain_over_gcd_db"])
    better = shutil.copytree(folder, tmp_path / "better")
    test = metrics["test"] | {
        "by_subject": {k: x + 1 for k, x in metrics["test"]["by_subject"].items()}
    }
    (better / "metrics.json").write_text(
        json.dumps(metrics | {"test": test, "data": metrics["data"] | {"name": "other"}})
    )
    assert emgdl.compare([folder, better])["difference"][1] == pytest.approx(-1)
    tags = EventAccumulator(str(folder)).Reload().Tags()
    assert {"val/gain_db/pink", "val/gcd_gain_db/pink", "step/loss"} <= set(tags["scalars"])
    assert tags["images"] == ["signals/examples"]
    assert "task=denoise" in (folder / "report.html").read_text("utf-8")


@pytest.mark.release
def test_it_learns_and_runs_are_ranked(train, run):
    folder, metrics = train(*SMALL, "loader.min_batches=40", "model.crops=4")
    assert metrics["test"]["gain_over_gcd_db"] > run[1]["test"]["gain_over_gcd_db"] + 0.3
    ranking = emgdl.compare([run[0], folder])
    assert ranking["score"][0] == pytest.approx(metrics["test"]["gain_over_gcd_db"])


@pytest.mark.release
def test_it_resumes_to_the_same_weights(train, run, tmp_path, monkeypatch):
    save = callbacks.AtomicIO.save_checkpoint

    def save_and_crash(*arguments, **options):
        save(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(callbacks.AtomicIO, "save_checkpoint", save_and_crash)
        with pytest.raises(KeyboardInterrupt):
            train(*SMALL, folder=tmp_path)
    train(*SMALL, "resume=true", folder=tmp_path)
    torch.testing.assert_close(weights_of(tmp_path), weights_of(run[0]), atol=0, rtol=0)


@pytest.mark.release
def test_two_processes_score_each_test_window_once(train_py, tiny, run, tmp_path):
    overrides = [override for override in tiny if override != "trainer=cpu"]
    process = train_py(*overrides, *SMALL, "trainer=ddp", "hydra.run.dir=out")
    assert "test subjects" in process.communicate()[0]
    alone, shared = (pd.read_csv(folder / "gains.csv") for folder in (run[0], tmp_path / "out"))
    pd.testing.assert_series_equal(shared["gcd_gain_db"], alone["gcd_gain_db"], atol=0.01)


@pytest.mark.release
def test_a_classifier_holds_the_weights_and_reports_their_people(train, run, tmp_path):
    source = shutil.copytree(run[0], tmp_path / "Quimby")
    cohort = ["data.sites=1", "data.subjects_per_class=3", "data.duration_s=2", "split.folds=3"]
    with pytest.warns(UserWarning, match="denoiser was trained on 6 of the people"):
        folder, _ = train(
            *cohort,
            "model=nb",
            "features=amplitude",
            "denoise=gcd_net",
            f"denoise.weights={source}",
        )
    shutil.rmtree(source)
    assert "Quimby" not in repr(torch.load(folder / "model.ckpt")["settings"])
    rows = pd.read_csv(folder / "predictions.csv").query("subject == 'myopathy01'")
    predictor = emgdl.load(folder / f"fold{rows['fold'].iloc[0]}")
    made = emgdl.simulate("myopathy", subject=1, duration_s=2)
    result = predictor.predict(Recording(made.signal, 8000))
    np.testing.assert_allclose(result.window_probabilities, rows.filter(like="p_"), atol=1e-3)
    slower = emgdl.simulate("myopathy", subject=1, duration_s=2, fs=4000)
    assert predictor.predict(Recording(slower.signal, 4000)).label


def test_fine_tuning_without_labels_and_with_a_laboratorys_noise(train, quick, lab):
    data = ["data=folder", f"data.root={lab / 'people'}", f"noise.rest={lab / 'rest'}"]
    folder, metrics = train(*SHORT, *data, "init=gcd_net", "optimizer=adamw", base=quick)
    assert metrics["data"]["subjects"] == 3
    assert metrics["test"]["by_noise"]["rest"]["gain_db"] > 1
    shipped = emgdl.denoiser("gcd_net", fs=8000)
    tuned = emgdl.denoiser("gcd_net", fs=8000, weights=folder)
    assert len(tuned.seen["records"]) == len(shipped.seen["records"]) + 2
    assert 0 < (tuned(SIGNAL) - shipped(SIGNAL)).std() < 0.05 * SIGNAL.std()


def test_fine_tuning_is_not_tested_on_people_of_the_first_run(train, run):
    with pytest.raises(EmgdlError, match=r"would leak.*allow_overlap=true"):
        train(*SMALL, f"init={run[0]}", "seed=1")


@pytest.mark.release
def test_a_users_network_needs_trust(train, tmp_path, monkeypatch, cli):
    (tmp_path / "my_denoiser.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    own = ["model.network._target_=my_denoiser.Smoother", "+model.network.size=3"]
    folder, _ = train(*SMALL, *own, "+loss._target_=torch.nn.L1Loss", "logger=none")
    assert weights_of(folder)["conv.weight"].shape == (1, 1, 3)
    write(Recording(SIGNAL[0].numpy(), 8000), tmp_path / "r.hea")
    command = ["denoise", "r.hea", "-o", "out.csv", "--method", "gcd_net", "--weights", folder]
    assert "--trust" in cli(*command)[2]
    assert cli(*command, "--trust")[0] == 0


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["loss=focal"], "loss is for classes"),
        (["model=resnet"], "takes no model="),
        (["features=muap", "copies.count=1"], r"cannot obey copies\.count"),
        (["split.folds=3"], "in one fold"),
        (["callbacks=early_stopping", "split.val_fraction=0"], "watches the validation part"),
        (["+denoise.window_ms=50"], r"cannot obey denoise\.window_ms"),
        (["noise.rest_share=1"], "without recordings of rest"),
        (["denoise=wtd"], "trains denoise=gcd_net"),
        (["data.duration_s=0.5"], "needs usable recordings of 3 people"),
        (["noise.rest=LAB/people"], "is not rest"),
        (["init=lab_aware"], "do not exist"),
    ],
)
def test_mistakes(train, lab, overrides, cause):
    with pytest.raises(EmgdlError, match=cause):
        train(*SMALL, *(override.replace("LAB", str(lab)) for override in overrides))


def test_foreign_weights(run, trained, tmp_path):
    (tmp_path / "cut.ckpt").write_bytes((run[0] / "model.ckpt").read_bytes()[:9000])
    for weights, cause in [(trained[0], "holds no denoiser"), (tmp_path / "cut.ckpt", "damaged")]:
        with pytest.raises(EmgdlError, match=cause):
            emgdl.denoiser("gcd_net", fs=8000, weights=weights)
    with pytest.raises(EmgdlError, match="holds a denoiser"):
        emgdl.load(run[0])


def test_an_optional_estimate_is_passed():
    class Network(torch.nn.Module):
        def forward(self, noisy, estimate=None):
            return noisy if estimate is None else estimate

    noisy, estimate = torch.randn(2, 1, 100)
    torch.testing.assert_close(corrected(Network(), noisy, estimate), estimate)
