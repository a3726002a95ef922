"""The models learn, and learn nothing from the test part."""

import pandas as pd
import pytest
import torch

import emgdl


@pytest.mark.release
@pytest.mark.parametrize("model", [["model=mlp"], ["model=cnn_lstm", "features=none"]], ids=str)
def test_it_learns_on_unseen_simulated_subjects(train, model):
    cohort = ["data.subjects_per_class=16", "data.duration_s=2", "split.test_fraction=0.4"]
    _, metrics = train(*model, *cohort, "trainer.max_epochs=3", "loader.min_batches=50")
    assert metrics["split"]["by"] == "subject"
    assert metrics["record"]["balanced_accuracy"] > 0.65  # chance is 0.33
    assert metrics["record"]["intervals"]["balanced_accuracy"][0] > 0.4


@pytest.mark.parametrize(
    "model",
    ["cnn_lstm", *(pytest.param(name, marks=pytest.mark.release) for name in ("mlp", "logreg"))],
)
def test_nothing_fitted_depends_on_the_test_signals(
    train, quick, tmp_path, write_wfdb, model, monkeypatch
):
    monkeypatch.setattr("emgdl.evaluation.calibration.PRIOR_SD", 50)  # so that two people move it

    def write(label, subject, like, gain):
        signal = gain * emgdl.simulate(like, subject=subject, seed=gain, duration_s=2).signal
        write_wfdb(tmp_path / f"lab/{label}/{subject}/{label}{subject}.hea", signal)

    folders = []

    def run():
        overrides = [f"model={model}", "refit=true", "select.top=20", "denoise=gcd", "logger=none"]
        if model == "cnn_lstm":
            overrides.append("features=multiscale")  # it has none to select from by default
        folder, _ = train("data=folder", f"data.root={tmp_path / 'lab'}", *overrides, base=quick)
        folders.append(folder)
        return torch.load(folder / "model.ckpt"), pd.read_csv(folder / "predictions.csv")

    for label in ("healthy", "myopathy"):
        for subject in range(4):
            write(label, subject, like=label, gain=1)
    before, tested = run()
    for label, record in set(zip(tested["label"], tested["record"], strict=True)):
        write(label, int(record.split("/")[1]), like="neuropathy", gain=2)
    after, retested = run()

    assert list(retested["record"]) == list(tested["record"])
    assert not retested.equals(tested)
    assert after["reference"] == before["reference"]
    for content in (before, after):
        content["members"][0].pop("_extra_state", None)  # a ZIP file, with the time in it
    assert before["members"][0]["temperature"] != 1
    torch.testing.assert_close(after["members"], before["members"], rtol=0, atol=0)
    recording = emgdl.Recording(emgdl.simulate("healthy", subject=9).signal, 8000)
    answers = []
    for folder in folders:
        answers.append(emgdl.load(folder).predict(recording).probabilities)
    assert answers[0]
    assert answers[0] == answers[1]
