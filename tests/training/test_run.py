import json

import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import emgdl


def test_the_run_folder(trained):
    folder, metrics = trained
    assert json.loads((folder / "metrics.json").read_text()) == metrics
    assert metrics["data"]["simulated"]
    assert metrics["split"]["by"] == "subject"
    table = pd.read_csv(folder / "predictions.csv")
    assert list(table)[:5] == ["subject", "record", "start_s", "fold", "label"]
    records = table.groupby(["record", "label"])[list(table)[5:]].mean().idxmax(axis=1)
    expected = balanced_accuracy_score(records.index.get_level_values("label"), records.str[2:])
    assert metrics["record"]["balanced_accuracy"] == pytest.approx(expected)
    split = pd.read_csv(folder / "split.csv")
    assert set(split.query("part == 'test'")["record"]) == set(table["record"])
    assert not (folder / ".progress").exists()


def test_tensorboard(trained):
    events = EventAccumulator(str(trained[0])).Reload()
    assert [len(events.Scalars(tag)) for tag in ("train/loss", "val/record/balanced_accuracy")] == [
        2,
        2,
    ]
    assert "test/subject/accuracy" in events.Tags()["scalars"]
    assert {"confusion/record", "roc/window", "signals/raw_and_denoised"} <= set(
        events.Tags()["images"]
    )
    assert b"test/record/accuracy" in events.PluginTagToContent("hparams")["_hparams_/experiment"]


@pytest.mark.release
def test_the_seed_decides_the_numbers_and_logging_does_not(train, trained):
    first, unlogged, other = (
        (folder / "predictions.csv").read_text()
        for folder, _ in (
            trained,
            train("denoise=gcd", "logger=none"),
            train("denoise=gcd", "logger=none", "seed=1", "split.seed=0"),
        )
    )
    assert first == unlogged != other


def test_folds_pool_their_predictions(train):
    folder, metrics = train("model=mlp", "features=amplitude", "split.folds=3", render=True)
    assert metrics["subject"]["n"] == 12
    assert (
        pd.read_csv(folder / "split.csv").groupby(["fold", "subject"])["part"].nunique().max() == 1
    )
    signal = emgdl.Recording(emgdl.simulate("healthy").signal, 8000)
    each = [
        emgdl.load(folder / f"fold{n}").predict(signal).probabilities["healthy"] for n in range(3)
    ]
    assert emgdl.load(folder).predict(signal).probabilities["healthy"] == pytest.approx(
        sum(each) / 3
    )


@pytest.mark.parametrize("warm_up", [0, 15])
def test_it_stops_early_and_keeps_the_best_epoch(train, warm_up):
    _, metrics = train(
        "model=mlp",
        "features=amplitude",
        "model.lr=0.5",
        "trainer.max_epochs=60",
        f"stopping.after={warm_up / 60}",
        "stopping.patience=2",
    )
    fold = metrics["folds"][0]
    losses = [epoch["val/loss"] for epoch in fold["history"]]
    assert len(losses) == fold["best_epoch"] + 2 < 60
    assert losses[fold["best_epoch"] - 1] == min(losses[warm_up:])


@pytest.mark.release
def test_real_emgdb(real, train):
    folder, metrics = train(
        "data=emgdb", "denoise=gcd", base=["trainer.max_epochs=3", "refit=false"]
    )
    assert metrics["split"]["by"] == "time"
    assert metrics["window"]["balanced_accuracy"] >= 0.95
    predictor = emgdl.load(folder)
    for label in predictor.classes:
        assert predictor.predict(real / f"emgdb/emg_{label}.hea").label == label
