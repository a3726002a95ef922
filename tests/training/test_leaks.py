"""A run never tests on what its weights have seen without saying so."""

import shutil

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer

import emgdl
from emgdl import EmgdlError
from emgdl.training import objective, results

MLP = ["model=mlp", "features=amplitude", "logger=none"]
CLASSES = ("healthy", "myopathy", "neuropathy")


@pytest.fixture
def lab(tmp_path, write_wfdb):
    for label in CLASSES:
        for person in range(4):
            signal = emgdl.simulate(label, subject=person, duration_s=1).signal
            write_wfdb(tmp_path / f"lab/{label}/smith{label[0]}{person}/r.hea", signal)
    return tmp_path / "lab"


def test_init_refuses_subjects_that_an_ancestor_has_seen(train, cli, tiny):
    first, _ = train(*MLP)
    second, metrics = train(f"init={first}", "data.seed=1")
    assert len(metrics["warnings"]) == 1  # that the data are simulated
    train(f"init={second}")  # the first run's test subjects are still new
    status, _, err = cli("train", *tiny, f"init={second}", "split.folds=2", "data.duration_s=2")
    assert status == 2
    assert "allow_overlap=true" in err
    with pytest.warns(UserWarning, match="The result leaks"):
        _, metrics = train(f"init={second}", "split.folds=2", "allow_overlap=true")
    assert "leaks" in metrics["warnings"][-1]


@pytest.mark.release
def test_records_are_recognised_under_other_names_and_units(train, quick, lab, write_wfdb):
    first, _ = train("data=folder", f"data.root={lab}", "split.folds=2", *MLP, base=quick)
    assert b"smith" not in (first / "model.ckpt").read_bytes()
    for k, file in enumerate(sorted(lab.rglob("*.hea"))):
        person = lab.with_name("other") / file.parts[-3] / f"p{k}"
        write_wfdb(person / "a.hea", -0.5 * emgdl.read(file).signal[:6000])
    with pytest.raises(EmgdlError, match=r"was trained on healthy/p\d"):
        train("data=folder", f"data.root={lab.with_name('other')}", f"init={first}", base=quick)


@pytest.mark.release
def test_an_older_checkpoint_cannot_be_checked_nor_can_its_offspring(train, request):
    with pytest.warns(UserWarning, match="cannot be checked"):
        child, _ = train(f"init={request.config.rootpath}/tests/stored/v1/mlp.ckpt")
    with pytest.warns(UserWarning, match="cannot be checked"):
        train(f"init={child}", "data.seed=1")


@pytest.mark.release
def test_real_cohorts_of_the_shipped_model_are_refused(real, train, quick):
    with pytest.raises(EmgdlError, match="init=shipped was trained on"):
        train("init=shipped", "data=emglab", "data.duration_s=2", base=quick)


def test_ones_own_trainer_warns_of_a_seen_test_part(train, tiny_data):
    model = emgdl.models.Mlp.load_from_checkpoint(train(*MLP)[0] / "model.ckpt")
    trainer = Trainer(logger=False, enable_progress_bar=False)
    with pytest.warns(UserWarning, match="The result leaks"):
        trainer.test(model, tiny_data(*MLP, "seed=1"), verbose=False)


def test_resuming_on_other_data_is_refused(train, quick, lab, write_wfdb, monkeypatch):
    overrides = ["data=folder", f"data.root={lab}", *MLP, "resume=true"]
    folder = lab.with_name("run")
    with monkeypatch.context() as patch:
        patch.setattr(results.ResultWriter, "write_run", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            train(*overrides, base=quick, folder=folder)
    shutil.rmtree(lab / "healthy/smithh0")
    for subject, person in enumerate(("aaa", "smithh1"), 8):
        signal = emgdl.simulate("healthy", subject=subject, duration_s=1).signal
        write_wfdb(lab / f"healthy/{person}/r.hea", signal)
    changes = "added healthy/aaa/.*removed.* healthy/smithh0/.*another signal in healthy/smithh1/"
    with pytest.raises(EmgdlError, match=changes):
        train(*overrides, base=quick, folder=folder)
    (folder / ".progress/inputs.json").unlink()
    shutil.rmtree(lab / "healthy/aaa")
    with pytest.raises(EmgdlError, match="would test other windows"):
        train(*overrides, base=quick, folder=folder)


def test_a_sweeper_gets_a_score_of_subjects_that_no_fold_tests(train, tiny_data):
    assert objective.objective(train(*MLP, "split.folds=3")[1]) is None
    folder, metrics = train(*MLP, "split.folds=3", "split.shared_val=true")
    parts = pd.read_csv(folder / "split.csv").groupby("part")["subject"].agg(set)
    assert len(parts["val"]) == 3
    assert parts["val"] & parts["test"] == set()
    assert objective.objective(metrics) == metrics["validation"]["record"]["balanced_accuracy"]

    settings = {"split": {"folds": 3, "val_fraction": 0.2, "shared_val": False}}
    optuna = {"_target_": "plugins.OptunaSweeper", "direction": "maximize"}
    assert objective.for_sweeper(settings, optuna)["split"]["shared_val"]
    with pytest.raises(EmgdlError, match="direction=maximize"):
        objective.for_sweeper(settings, optuna | {"direction": "minimize"})


@pytest.mark.release
def test_only_the_training_cohort_makes_a_model_simulated(train, quick, lab):
    tested = ["data@test_data=simulated", "test_data.subjects_per_class=1", "test_data.seed=5"]
    folder, _ = train("data=folder", f"data.root={lab}", *tested, *MLP, base=quick)
    assert torch.load(folder / "model.ckpt")["trained_on"]["simulated"] is False


def test_real_emgdb_keeps_only_the_first_copies(real):
    lengths = [
        [record.load().duration_s for record in emgdl.data.Emgdb(repeats=repeats).records()]
        for repeats in (False, True)
    ]
    assert np.round(lengths, 1).tolist() == [[12.7, 16.6, 18.4], [12.7, 27.6, 37.0]]
