"""The possible classes, and the calibration of a run on people whom it was not trained on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mapie.classification import SplitConformalClassifier
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin

import emgdl
from emgdl import Prediction, Recording
from emgdl.evaluation.conformal import class_limits, possible_classes
from emgdl.evaluation.voting import Calls


def calls_of(probabilities, label, subject):
    return Calls(probabilities, probabilities.argmax(axis=1), label, subject, subject)


def drawn(rng, label, offset=0):
    return softmax(1.5 * np.eye(3)[label] + offset + rng.normal(size=(len(label), 3)), axis=1)


class GivenProbabilities(ClassifierMixin, BaseEstimator):
    classes_ = np.arange(3)
    n_features_in_ = 3

    def fit(self, x, y):
        return self

    def predict_proba(self, x):
        return x

    def predict(self, x):
        return x.argmax(axis=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("people", [39, 79, 199])
def test_the_sets_are_mapies_for_each_class(people):
    rng = np.random.default_rng(people)
    label = np.arange(3).repeat(people)
    probabilities, new = drawn(rng, label), drawn(rng, rng.integers(3, size=2000))
    limits = class_limits(calls_of(probabilities, label, np.arange(len(label))))
    ours = possible_classes(new, new, limits)
    for k in range(3):
        mapie = SplitConformalClassifier(GivenProbabilities(), 0.95, "lac")
        mapie.conformalize(probabilities[label == k], label[label == k])
        theirs = mapie.predict_set(new)[1][:, k, 0] | (new.argmax(axis=1) == k)
        assert np.array_equal(ours[:, k], theirs)


@given(seed=st.integers(0, 1000), repeats=st.integers(2, 30))
def test_a_person_counts_once_however_many_records_they_have(seed, repeats):
    label = np.arange(3).repeat(45)
    probabilities, subject = drawn(np.random.default_rng(seed), label), np.arange(len(label))
    rows = np.concatenate([subject, np.full(repeats, probabilities[:45, 0].argmax())])
    repeated = calls_of(probabilities[rows], label[rows], subject[rows])
    assert class_limits(repeated) == class_limits(calls_of(probabilities, label, subject))


def test_the_guarantee_needs_19_people_and_holds_for_unequal_numbers_of_records():
    rng = np.random.default_rng(0)

    def cohort(people):
        subject = np.arange(3 * people).repeat(rng.integers(1, 8, 3 * people))
        label = subject // people
        return calls_of(
            drawn(rng, label, rng.normal(size=(3 * people, 3))[subject]), label, subject
        )

    assert class_limits(cohort(18)) is None
    assert class_limits(cohort(19))
    new = cohort(2000)
    own = new.probabilities[np.arange(len(new.label)), new.label]
    coverage = np.mean([own >= np.array(class_limits(cohort(40)))[new.label] for _ in range(100)])
    assert 0.95 <= coverage < 0.98


def test_a_call_is_sure_only_when_one_class_is_left():
    probabilities = {"healthy": 0.05, "myopathy": 0.15, "neuropathy": 0.8}
    assert Prediction("neuropathy", probabilities).possible == ["neuropathy"]
    two = Prediction("neuropathy", probabilities, limits=[0.2, 0.1, 0.9])
    assert two.possible == ["neuropathy", "myopathy"]
    assert two.uncertain
    assert not Prediction("neuropathy", probabilities, limits=[0.2, 0.2, 0.9]).uncertain
    assert len(Prediction("neuropathy", probabilities, unfamiliar=True).possible) == 3
    assert Prediction(None, {}).possible == []


@pytest.fixture(scope="module")
def run(train, quick):
    cohort = ["data.subjects_per_class=30", "data.sites=2", "data.duration_s=2"]
    recipe = ["model=minirocket", "split.folds=3", "split.val_fraction=0", "logger=none"]
    return train(*cohort, *recipe, base=quick)


def test_a_fold_is_calibrated_without_its_own_people(run):
    folder, metrics = run
    windows = pd.read_csv(folder / "predictions.csv")
    columns = [f"p_{name}" for name in metrics["classes"]]
    records = windows.groupby(["fold", "label", "subject", "record"])[columns].mean().reset_index()
    records["label"] = records["label"].map(metrics["classes"].index)
    sure = []
    for fold, own in records.groupby("fold"):
        predictor = emgdl.load(folder / f"fold{fold}")
        others = records[records["fold"] != fold]
        calls = calls_of(
            others[columns].to_numpy(), *(others[k].to_numpy() for k in ("label", "subject"))
        )
        assert_allclose(predictor.limits["record"], class_limits(calls), atol=1e-5)
        probabilities = own[columns].to_numpy()
        sure.extend(
            possible_classes(probabilities, probabilities, predictor.limits["record"]).sum(1) == 1
        )
        name, label = own["record"].iloc[0], metrics["classes"][own["label"].iloc[0]]
        made = emgdl.simulate(label, subject=int(name[-4:-2]), site=int(name[-1]), duration_s=2)
        result = predictor.predict(Recording(made.signal, made.fs))
        assert_allclose([*result.probabilities.values()], probabilities[0], atol=1e-4)
    assert metrics["sure_calls"]["rule"] == "conformal"
    assert metrics["sure_calls"]["sure_share"] == pytest.approx(np.mean(sure))


def test_each_kind_of_call_has_limits_of_its_own(run, tmp_path):
    predictor = emgdl.load(run[0])
    assert len({float(model.temperature) for model in predictor.models}) == 1
    assert len({tuple(limits) for limits in predictor.limits.values()}) == 4
    for person in range(3):
        (tmp_path / str(person)).mkdir()
        np.save(
            tmp_path / f"{person}/0.npy",
            emgdl.simulate("healthy", subject=50 + person, duration_s=2).signal,
        )
    normals = emgdl.normals(tmp_path, checkpoint=run[0], fs=8000, unit="mV", limits=False)
    sites = [
        Recording(emgdl.simulate("myopathy", subject=60, site=k, duration_s=2).signal, 8000)
        for k in (0, 1)
    ]
    for suffix, own in (("", predictor), (" with normals", emgdl.load(run[0], normals=normals))):
        results = own.predict_all(sites)
        assert results[0].limits == predictor.limits[f"record{suffix}"]
        assert own.pool(results).limits == predictor.limits[f"muscle{suffix}"]


def test_a_small_run_says_that_it_has_no_guarantee(trained):
    folder, metrics = trained
    assert metrics["sure_calls"]["rule"] == "twice as likely"
    assert "needs 19 people of each class" in (folder / "report.html").read_text("utf-8")
    assert emgdl.load(folder).limits == {}
