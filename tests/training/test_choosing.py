"""Choosing without the test: searches, `test=false`, sites that are left out, merged classes."""

import json
import shutil
from itertools import product

import numpy as np
import pandas as pd
import pytest
import torch

import emgdl
from emgdl.checkpoint.format import Checkpoint
from emgdl.data import EmgDataModule, Split
from emgdl.data.splits import TEST, TRAIN, VAL
from emgdl.errors import EmgdlError
from emgdl.reports.summary import summary
from emgdl.training import calibration, fold, results
from emgdl.training.fold import WindowProbabilities
from emgdl.training.overrides import compose
from emgdl.training.run import data_module
from emgdl.training.search import candidates, with_choice

MERGED = "data.classes={normal:[healthy],abnormal:[myopathy,neuropathy]}"
SEARCH = ["model=mlp", "split.folds=2", "model.search={hidden:[[4],[6]]}", "trainer.max_epochs=1"]
SEARCH += ["refit=true", MERGED, "decision.sensitivity=0.9"]
SCORES = ("window", "record", "subject", "validation", "sure_calls", "decision", "subjects")


@pytest.fixture(scope="module")
def searched(train):
    """A run with a test and one without, whose first fold takes [4], and its second [6]."""
    with pytest.MonkeyPatch.context() as patch:
        merits = iter([(1, 0), (0, 0), (0.5, -2), (0.5, -1)] * 2)
        patch.setattr(fold, "merit", lambda _: next(merits))
        return train(*SEARCH), train(*SEARCH, "test=false")


def test_the_candidates_are_every_combination():
    settings = compose(["model=resnet", "model.search={lr:[1,2],encoder.kernel:[3]}"])
    found = candidates(settings)
    assert found == [{"lr": 1, "encoder.kernel": 3}, {"lr": 2, "encoder.kernel": 3}]
    expected = compose(["model=resnet", "model.lr=2", "model.encoder.kernel=3"])
    assert with_choice(settings, found[1]) == expected


def test_folds_may_choose_different_architectures(searched):
    (folder, metrics), _ = searched
    assert [own["choice"] for own in metrics["folds"]] == [{"hidden": [4]}, {"hidden": [6]}]
    for text in (summary(metrics, folder), (folder / "report.html").read_text("utf-8")):
        assert "hidden=[4]" in text
        assert "hidden=[6]" in text
    recording = emgdl.Recording(emgdl.simulate("myopathy", duration_s=3).signal, fs=8000)
    whole, *folds = (
        emgdl.load(folder / name).predict(recording).probabilities["normal"]
        for name in ("", "fold0", "fold1")
    )
    assert whole == pytest.approx(np.mean(folds))
    with pytest.raises(EmgdlError, match="chose different settings"):
        emgdl.train(f"init={folder}")


def test_a_members_own_settings_need_trust(searched, tmp_path):
    stored = Checkpoint.read(searched[0][0] / "model.ckpt")
    stored.member_models[1]["_target_"] = "mine.Model"
    stored.save(tmp_path / "model.ckpt")
    with pytest.raises(EmgdlError, match="would run mine"):
        emgdl.load(tmp_path)


def test_a_search_takes_the_better_candidate_and_resumes(train, tmp_path, monkeypatch):
    best = ["model=mlp", "loader.min_batches=10"]
    search = [*best, "model.search={lr:[1e-9,0.01]}"]
    with monkeypatch.context() as patch:
        patch.setattr(results.ResultWriter, "write_fold", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            train(*search, folder=tmp_path)
    _, alone = train(*best, "model.lr=0.01")
    monkeypatch.setattr(emgdl.models.Mlp, "training_step", lambda *_: 1 / 0)
    _, metrics = train(*search, "resume=true", folder=tmp_path)
    assert metrics["folds"][0]["choice"] == {"lr": 0.01}
    assert metrics["record"] == alone["record"]


def test_an_estimators_choice_is_reported(train):
    _, metrics = train("model=logreg", "model.search={C:[0.5]}")
    assert metrics["folds"][0]["choice"] == {"C": 0.5}


def test_without_a_test_no_test_score_appears(searched):
    _, (folder, metrics) = searched
    assert not metrics.keys() & {"window", "record", "subject", "subjects", "sure_calls"}
    assert not (folder / "predictions.csv").exists()
    assert not list(folder.glob("projector*"))
    events = b"".join(file.read_bytes() for file in folder.glob("events.*"))
    assert b"val/loss" in events
    assert b"test_by_fold" not in events
    assert b"test/window" not in events
    for text in (summary(metrics, folder), (folder / "report.html").read_text("utf-8")):
        assert "validation subjects" in text
        assert "test subjects" not in text
        assert "test records" not in text
    score = emgdl.compare(folder, part="val")["score"].item()
    assert score == pytest.approx(metrics["validation"]["record"]["balanced_accuracy"])
    for metric in ("accuracy", "auroc"):
        with pytest.raises(EmgdlError, match="test=false"):
            emgdl.compare(folder, metric=metric)


def test_a_later_test_gives_the_same_run(searched, tmp_path, no_rendering):
    (tested, expected), (untested, _) = searched
    metrics = emgdl.evaluate(untested, folder=tmp_path).metrics
    for key in (*SCORES, "folds", "warnings", "overrides", "participants", "split"):
        assert metrics[key] == expected[key], key
    for name in ("predictions.csv", "validation.csv", ".hydra/config.yaml"):
        assert (tmp_path / name).read_text("utf-8") == (tested / name).read_text("utf-8")
    assert emgdl.load(tmp_path).version == emgdl.load(tested).version
    with pytest.raises(EmgdlError, match="Name a cohort"):
        emgdl.evaluate(tested)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("subjects_per_class: 4", "subjects_per_class: 5", "have changed"),
        ("emgdl.data.Simulated", "mine.Cohort", "would run mine.Cohort"),
    ],
)
def test_a_later_test_checks_the_run(searched, tmp_path, old, new, cause):
    config = shutil.copytree(searched[1][0], tmp_path / "run") / ".hydra/config.yaml"
    config.write_text(config.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(EmgdlError, match=cause):
        emgdl.evaluate(tmp_path / "run", folder=tmp_path / "tested")


def test_merged_classes_keep_the_healthy_class(searched):
    (folder, metrics), _ = searched
    assert {k: v["subjects"] for k, v in metrics["data"]["per_class"].items()} == {
        "abnormal": 8,
        "normal": 4,
    }
    record = metrics["record"]
    assert record["abnormal"]["sensitivity"] == record["per_class"]["abnormal"]["sensitivity"]
    assert emgdl.load(folder).healthy_ranges


def test_another_cohort_is_merged_as_in_training(searched, tmp_path, monkeypatch):
    monkeypatch.setattr("emgdl.training.evaluate.run_figures", lambda *_: {})
    other = ["data=simulated", "data.seed=5", "data.subjects_per_class=1", "data.sites=1"]
    metrics = emgdl.evaluate(searched[0][0], *other, folder=tmp_path).metrics
    assert metrics["record"]["per_class"]["abnormal"]["n"] == 2


@pytest.mark.release
def test_merged_classes_take_normal_values(train, tmp_path):
    folder, _ = train("model=cnn_lstm", MERGED)
    for k in range(3):
        (tmp_path / f"p{k}").mkdir()
        np.save(tmp_path / f"p{k}/a.npy", emgdl.simulate("healthy", subject=k, seed=5).signal)
    normals = emgdl.normals(tmp_path, checkpoint=folder, fs=8000, unit="mV")
    recording = emgdl.Recording(emgdl.simulate("myopathy").signal, fs=8000)
    assert emgdl.load(folder, normals=normals).predict(recording).measures


@pytest.mark.release
@pytest.mark.parametrize(
    "options",
    [
        "model=ensemble denoise=gcd copies.count=1 refit=true",
        "model=logreg split.folds=2 vote=majority perturb.snr_db=10 perturb.part=test",
        "model=cnn_lstm data@test_data=folder split.controls=1",
    ],
)
def test_a_later_test_of_other_runs(train, tmp_path, no_rendering, options):
    options = options.split()
    if "split.controls=1" in options:
        for label, k in product(("healthy", "myopathy"), range(2)):
            (person := tmp_path / f"lab/{label}/p{label}{k}").mkdir(parents=True)
            np.save(person / "a.npy", emgdl.simulate(label, subject=k, seed=5).signal)
        options += [f"test_data.root={tmp_path / 'lab'}", "test_data.fs=8000", "test_data.unit=mV"]
    _, expected = train(*options)
    untested, _ = train(*options, "test=false")
    metrics = emgdl.evaluate(untested, folder=tmp_path / "tested").metrics
    for key in (*SCORES, "members", "declined"):
        assert metrics.get(key) == expected.get(key), key


@pytest.fixture(scope="module")
def sites(tmp_path_factory):
    """Three sites with two people of each class. healthy0 was recorded at two of them."""
    root = tmp_path_factory.mktemp("sites")
    names = ["<b>Oslo", "=Bern", "Köln"]
    people = [(label, k, names[k % 3]) for label in ("healthy", "myopathy") for k in range(6)]
    rows = []
    for number, (label, k, site) in enumerate([*people, ("healthy", 0, "KÖLN")]):
        signal = emgdl.simulate(label, duration_s=1, seed=number).signal
        np.save(root / f"{number}.npy", signal)
        rows.append([f"{number}.npy", label, f"{label}{k}", site])
    table = pd.DataFrame(rows, columns=["path", "label", "subject", "Site"])
    table.to_csv(root / "manifest.csv", index=False)
    return ["data=folder", f"data.root={root}", "data.fs=8000", "data.unit=mV", "split.by=site"]


@pytest.mark.parametrize("shared", [False, True])
def test_no_person_or_site_is_on_both_sides(sites, shared):
    data = data_module(compose([*sites, "model=logreg", f"split.shared_val={shared}"]))
    index = data.index
    assert data.split.folds == len(index.left_out) == 3
    windows = index.windows.join(index.details, on="record")
    windows["site"] = windows["site"].str.lower()
    for name, parts in zip(index.left_out, index.parts, strict=True):
        trained, val, tested = (windows[parts == part] for part in (TRAIN, VAL, TEST))
        people = [name for part in (trained, val, tested) for name in set(part["subject"])]
        assert len(people) == len(set(people))
        assert set(tested["site"]) == {name.lower()}
        assert name.lower() not in {*trained["site"], *val["site"]}
    times_tested = (index.parts == TEST).sum(axis=0)
    assert (times_tested == ~(shared & (index.parts == VAL).any(axis=0))).all()
    rows = [torch.tensor(index.rows(k, TEST)) for k in range(3)]
    others = calibration._without(index, 0, [WindowProbabilities(row, row) for row in rows])
    calibrating = windows["subject"].iloc[torch.cat([part.row for part in others]).numpy()]
    assert not set(calibrating) & set(windows["subject"].iloc[rows[0].numpy()])


def test_a_run_reports_each_site(sites, train, quick):
    folder, metrics = train(*sites, "model=logreg", base=quick)
    assert [own["left_out"] for own in metrics["folds"]] == ["<b>Oslo", "=Bern", "Köln"]
    assert [own["record"]["n"] for own in metrics["folds"]] == [4, 4, 5]
    assert json.loads((folder / "metrics.json").read_text("utf-8"))["split"]["folds"] == 3
    assert "&lt;b&gt;Oslo" in (folder / "report.html").read_text("utf-8")
    assert not any("split is by" in warning for warning in metrics["warnings"])


def test_each_cohort_is_left_out_in_turn():
    options = {"subjects_per_class": 2, "sites": 1, "duration_s": 1}
    cohorts = {name: emgdl.data.Simulated(seed=k, **options) for k, name in enumerate("ab")}
    for name, cohort in cohorts.items():
        cohort.name = name
    data = EmgDataModule(emgdl.data.Pooled(cohorts=cohorts), split=Split(by="cohort"), fold=1)
    assert set(data.windows("test")["subject"].str[0]) == {"b"}
    assert set(data.windows("train")["subject"].str[0]) == {"a"}


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ("model.search={lr:0.1}", "list of values"),
        ("model.search={lrr:[0.1]}", "Did you mean model.lr"),
        ("model.search={lr:[0.1]} model.lr=0.2", "replaces model.lr"),
        ("model.search={lr:[0.1]} optimizer=sgd ++optimizer.lr=1", "no effect"),
        ("model.search={lr:[0.1]} split.val_fraction=0", "needs validation"),
        ("test=false split.val_fraction=0", "needs validation"),
        ("split=cohort", "two or more"),
        ("split.by=subjct", "no kind of split"),
        ("data.classes={a:[myopathy],b:[myopathy]}", "two classes"),
        ("data.classes={a:[myopathy],b:[als]}", "unknown class"),
        ("data.classes={negative:[healthy],positive:[myopathy]}", "count as a disease"),
    ],
)
def test_mistakes_are_refused_before_any_work(train, monkeypatch, overrides, cause):
    monkeypatch.delattr(EmgDataModule, "prepare_on")
    with pytest.raises(EmgdlError, match=cause):
        train("model=mlp", *overrides.split())
