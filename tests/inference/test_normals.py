import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emgdl
from emgdl import EmgdlError, Recording
from emgdl.checkpoint.format import Checkpoint
from emgdl.checkpoint.named import checkpoint_path

GAIN = 4  # of the new laboratory's amplifier
CLASSES = ["healthy", "myopathy", "neuropathy"]
COHORT = ["data=simulated", "data.subjects_per_class=8", "data.sites=2", "data.duration_s=4"]
RECIPE = ["model=minirocket"]


def recorded(label, subject, site=0, gain=GAIN):
    return gain * emgdl.simulate(label, subject=subject, site=site, duration_s=4).signal


def write(file, signal):
    file.parent.mkdir(parents=True, exist_ok=True)
    np.save(file, signal)


def controls(folder, people=3):
    for person in range(people):
        for site in range(2):
            write(folder / f"P{person}" / f"{site}.npy", recorded("healthy", 50 + person, site))
    return folder


@pytest.fixture(scope="module")
def model(train, quick):
    return train(*RECIPE, *COHORT, base=quick)[0]


@pytest.fixture(scope="module")
def measure(model):
    return lambda folder: emgdl.normals(folder, checkpoint=model, fs=8000, unit="mV", limits=False)


@pytest.fixture(scope="module")
def normals(measure, tmp_path_factory):
    return measure(controls(tmp_path_factory.mktemp("controls")))


@pytest.mark.release
def test_normal_values_carry_a_simulated_model_to_another_gain(model, normals):
    predictor = emgdl.load(model, normals=normals)
    cases = [(label, subject) for label in CLASSES for subject in range(60, 68)]
    results = [predictor.predict(Recording(recorded(*case), 8000)) for case in cases]
    assert np.mean([r.label == label for r, (label, _) in zip(results, cases, strict=True)]) > 0.65
    # Each of two limits lies at 97.5% of the training windows, so a few people exceed one.
    assert sum(result.unfamiliar for result in results) <= 3


def test_a_gain_that_patient_and_controls_share_changes_nothing(model, normals, measure, tmp_path):
    for person in range(3):
        for site in range(2):
            signal = recorded("healthy", 50 + person, site, gain=1)
            write(tmp_path / f"P{person}" / f"{site}.npy", signal)
    low = emgdl.load(model, normals=measure(tmp_path))
    here = low.predict(Recording(recorded("myopathy", 60, gain=1), 8000))
    there = emgdl.load(model, normals=normals).predict(Recording(recorded("myopathy", 60), 8000))
    assert here.label
    assert here.probabilities == pytest.approx(there.probabilities, abs=0.03)


def test_the_supports_add_up_to_the_odds_of_lab_awares_call():
    stored = Checkpoint.load(checkpoint_path("lab_aware"))
    normals = emgdl.Normals.load(Path(__file__).parents[1] / "stored/6ec07b3/lab.json")
    # The odds of several models' mean probabilities are not the mean of their log odds.
    predictor = emgdl.Predictor(replace(stored, members=stored.members[:1]), normals=normals)
    result = predictor.predict(Recording(recorded("neuropathy", 60, gain=3)[:16000], 8000))
    odds = result.probabilities["neuropathy"] / result.probabilities["healthy"]
    assert result.label == "neuropathy"
    assert sum(measure.support for measure in result.measures) == pytest.approx(np.log(odds), 1e-3)


def test_the_file_is_small_and_names_no_one(normals, tmp_path):
    normals.save(tmp_path / "lab.json")
    text = (tmp_path / "lab.json").read_text()
    assert len(text) < 3000
    assert "P0" not in text
    assert emgdl.Normals.load(tmp_path / "lab.json").measures == normals.measures
    with pytest.raises(EmgdlError, match="exists already"):
        normals.save(tmp_path / "lab.json")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda c: c.update(format_version=4), "Upgrade emgdl"),
        (lambda c: c.pop("format"), "not a file of normal values"),
        (lambda c: c["measures"].pop("peak_mv"), "lacks peak_mv"),
        (lambda c: c["measures"]["peak_mv"].update(mean=float("nan")), "measures.peak_mv.mean"),
        (lambda c: c["measures"]["peak_mv"].update(mean=-1), "measures.peak_mv.mean"),
        (lambda c: c["pipeline"]["preprocess"].update(fs=4000), "another preprocess.fs"),
    ],
)
def test_a_wrong_file_is_refused(model, normals, tmp_path, edit, cause):
    file = tmp_path / "lab.json"
    normals.save(file)
    content = json.loads(file.read_text())
    edit(content)
    file.write_text(json.dumps(content))
    with pytest.raises(EmgdlError, match=cause):
        emgdl.load(model, normals=file)


def test_a_model_that_cannot_use_them_says_so(normals):
    with pytest.raises(EmgdlError, match="cannot use normal values"):
        emgdl.load(Path(__file__).parents[1] / "stored/v1/mlp.ckpt", normals=normals)


def test_unusable_records_and_an_odd_control_are_named(measure, normals, tmp_path):
    controls(tmp_path)
    write(tmp_path / "odd/0.npy", recorded("myopathy", 3, gain=0.5))
    write(tmp_path / "P0/noise.npy", np.random.default_rng(0).normal(0, 0.1, 32000))
    (tmp_path / "P1/broken.npy").write_bytes(b"no array")
    told = measure(tmp_path).warnings
    assert [w.split()[0] for w in told if "stands far" in w] == ["odd"]
    assert all(name in " ".join(told) for name in ("P0/noise.npy", "broken.npy"))
    (far_gain,) = normals.warnings
    assert float(far_gain.split("gain of ")[1][:4]) == pytest.approx(1 / GAIN, rel=0.25)


def test_too_few_people(model, measure, tmp_path):
    with pytest.raises(EmgdlError, match="too few people: P0"):
        measure(controls(tmp_path, 1))
    two = measure(controls(tmp_path, 2))
    result = emgdl.load(model, normals=two).predict(Recording(recorded("healthy", 60), 8000))
    assert all("2 people, which is too few" in " ".join(r.warnings) for r in (two, result))


@pytest.mark.parametrize(("name", "cause"), [("a.npy", "no one"), ("myopathy/a/a.npy", "classes")])
def test_a_folder_of_another_layout_is_refused(measure, tmp_path, name, cause):
    write(controls(tmp_path) / name, recorded("myopathy", 0))
    with pytest.raises(EmgdlError, match=cause):
        measure(tmp_path)


def test_from_folder_to_report(cli, model, tmp_path):
    options = ["--checkpoint", model, "--fs", 8000, "--unit", "mV"]
    status, out, _ = cli(
        "normals", controls(tmp_path / "people"), "-o", "lab.json", "--no-limits", *options
    )
    assert status == 0
    assert "6 recordings of 3 people" in out
    write(tmp_path / "patient.npy", recorded("neuropathy", 60))
    more = ["--normals", "lab.json", "--patient", "--report", "r.html"]
    status, out, _ = cli("predict", "patient.npy", *more, *options)
    assert status == 0
    assert "Without the normal values, the call would" in out
    assert (tmp_path / "r.html").read_text("utf-8").count("Beside your normal values") == 1


@pytest.mark.release
def test_a_run_keeps_its_controls_out_of_the_test_and_agrees_with_predict(train, quick, tmp_path):
    for label in CLASSES:
        for person in range(4):
            write(tmp_path / f"lab/{label}/{label}{person}/0.npy", recorded(label, 70 + person))
    other = ["data@test_data=folder", f"test_data.root={tmp_path / 'lab'}", "test_data.fs=8000"]
    other += ["test_data.unit=mV", "test_data.stretches=false", "split.controls=3"]
    with pytest.raises(EmgdlError, match="cannot use normal values"):
        train("model=mlp", *COHORT, *other, base=quick)
    run, _ = train(*RECIPE, *COHORT, *other, base=quick)
    split, tested = pd.read_csv(run / "split.csv"), pd.read_csv(run / "predictions.csv")
    drawn = split["subject"][split["part"] == "controls"]
    assert len(drawn) == 3
    assert tested["subject"].nunique() == 9
    assert not tested["subject"].isin(drawn).any()
    (tmp_path / "controls").mkdir()
    for person in drawn.str.rpartition("/")[2]:
        (tmp_path / "lab/healthy" / person).rename(tmp_path / "controls" / person)
    local = emgdl.normals(tmp_path / "controls", checkpoint=run, fs=8000, unit="mV", limits=False)
    result = emgdl.load(run, normals=local).predict(Recording(recorded("myopathy", 70), 8000))
    rows = tested[tested["subject"].str.endswith("myopathy0")]
    assert_allclose(result.window_probabilities, rows.filter(like="p_"), atol=1e-3)


def test_swapped_leads_change_nothing_for_lab_aware():
    signal, predictor = recorded("myopathy", 1, gain=1), emgdl.load("lab_aware")
    one, other = (predictor.predict(Recording(sign * signal, 8000)) for sign in (1, -1))
    assert one.label
    assert one.probabilities == other.probabilities
