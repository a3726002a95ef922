"""From runs to a paper: operating points, ensembles, evaluation, tables and curves."""

import html
import json
import re
import shlex
import shutil
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import emgdl
from emgdl import EmgdlError, Recording
from emgdl.evaluation.compare import compare
from emgdl.evaluation.study import study

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_rendering")]
SAVEFIG = Figure.savefig
STORED = Path(__file__).parents[1] / "stored"
LDA = ["model=lda", "features=amplitude"]
RECORDING = Recording(emgdl.simulate("myopathy", subject=77, duration_s=3).signal, 8000)


@pytest.fixture(scope="module")
def plain(train):
    return train(*LDA)


@pytest.fixture(scope="module")
def sensitive(train):
    with pytest.warns(UserWarning, match="too few validation subjects: 2 abnormal.*at least 10"):
        return train(*LDA, "decision.sensitivity=0.9")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Two people of each class, one record of noise, and one that cannot be read."""
    lab = tmp_path_factory.mktemp("other") / "Lab_B"
    lab.mkdir()
    lines = ["path,label,subject,age,sex,muscle,fs,unit"]
    for k, label in enumerate(["healthy", "myopathy", "neuropathy"] * 2):
        np.save(lab / f"{k}.npy", emgdl.simulate(label, subject=k, seed=5, duration_s=2).signal)
        lines.append(f"{k}.npy,{label},p{k},{30 + k},{'FM'[k % 2]},biceps,8000,mV")
    np.save(lab / "noise.npy", np.random.default_rng(0).normal(0, 0.05, 16000))
    (lab / "broken.npy").write_text("no array")
    lines += [f"{name}.npy,healthy,p0,30,F,deltoid,8000,mV" for name in ("noise", "broken")]
    (lab / "manifest.csv").write_text("\n".join(lines))
    return lab


@pytest.fixture(scope="module")
def external(sensitive, lab):
    return emgdl.evaluate(
        sensitive[0], "data=folder", f"data.root={lab}", folder=lab.parent / "out"
    )


def test_an_operating_point_is_fitted_stored_and_used(plain, sensitive):
    folder, metrics = sensitive
    threshold = metrics["decision"]["threshold"]
    assert metrics["validation"]["record"]["abnormal"]["sensitivity"] >= 0.9
    records = (
        pd.read_csv(folder / "predictions.csv").groupby(["label", "record"])["p_healthy"].mean()
    )
    found = (1 - records.drop("healthy") >= threshold).mean()
    assert metrics["record"]["abnormal"]["sensitivity"] == pytest.approx(found)
    assert emgdl.compare(folder, metric="sensitivity")["score"][0] == pytest.approx(found)
    predictor = emgdl.load(folder)
    made = (emgdl.simulate("healthy", subject=k, seed=3, duration_s=1) for k in range(8))
    results = predictor.predict_all(Recording(one.signal, 8000) for one in made)
    called = [result for result in results if result.label]  # a very smooth one is declined
    assert len(called) >= 6
    for result in called:
        assert (result.label != "healthy") == (1 - result.probabilities["healthy"] >= threshold)
    assert "for a sensitivity of 0.9" in " ".join(result.warnings)
    assert emgdl.load(plain[0]).decision is None


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["decision.specificity=0.9"], "Drop one"),
        (["split.val_fraction=0"], "this run has none"),
        (["data.classes=[myopathy,neuropathy]"], "needs a class named healthy"),
        (["decision.sensitivity=90"], "not valid"),
    ],
)
def test_an_operating_point_that_cannot_be_fitted(train, overrides, cause):
    with pytest.raises(EmgdlError, match=cause):
        train(*LDA, "decision.sensitivity=0.9", *overrides)


def test_an_ensemble_averages_runs_of_any_pipelines(plain, sensitive, trained):
    parts = [emgdl.load(run[0]).predict(RECORDING).probabilities for run in (plain, trained)]
    ensemble = emgdl.load([plain[0], trained[0]])
    mean = {name: (parts[0][name] + parts[1][name]) / 2 for name in ensemble.classes}
    assert ensemble.predict(RECORDING).probabilities == pytest.approx(mean)
    assert len(ensemble.models) == 2
    with pytest.raises(EmgdlError, match="different operating points"):
        emgdl.load([plain[0], sensitive[0]])


def test_an_ensemble_of_other_classes_is_refused(plain, train):
    other, _ = train(*LDA, "data.classes=[healthy,myopathy]")
    with pytest.raises(EmgdlError, match="same classes"):
        emgdl.load([plain[0], other])


def test_evaluation_gives_the_calls_of_predict(external, lab):
    metrics = external.metrics
    assert list(metrics["declined"]["records"]) == ["noise.npy"]
    assert metrics["record"]["indeterminate"] == [1, 0, 0]
    files = [lab / f"{k}.npy" for k in range(6)]
    labels = [external.predictor.predict(file, fs=8000, unit="mV").label for file in files]
    right = sum(a == b for a, b in zip(labels, metrics["classes"] * 2, strict=True))
    assert metrics["record"]["accuracy"] == pytest.approx(right / 7)
    assert "count as wrong calls" in (external.folder / "report.html").read_text("utf-8")
    assert compare([external.folder], metric="brier").entries[0].score == pytest.approx(
        metrics["record"]["brier"], abs=1e-6
    )


def test_evaluation_refuses_seen_people_and_unused_settings(plain, cli):
    seen = ["data=simulated", "data.subjects_per_class=2", "data.sites=1", "data.duration_s=2"]
    assert "would leak" in cli("evaluate", plain[0], *seen, "-o", "out")[2]
    assert "cannot obey model" in cli("evaluate", plain[0], *seen, "model=rf")[2]
    status, out, _ = cli("evaluate", plain[0], plain[0], *seen, "allow_overlap=true", "-o", "out")
    assert status == 0
    assert "The result leaks" in out


def test_one_table_scores_declined_records_by_one_rule(plain, external, tmp_path):
    folder = shutil.copytree(plain[0], tmp_path / "run")
    metrics = json.loads((folder / "metrics.json").read_text("utf-8"))
    names = pd.read_csv(folder / "predictions.csv")["record"]
    metrics["declined"]["records"] = dict.fromkeys(names, "It is noise.")
    (folder / "metrics.json").write_text(json.dumps(metrics))
    alone = study([folder], ["accuracy"], "record")
    assert alone.columns[0].scores["accuracy"][0] == metrics["record"]["accuracy"] > 0
    assert "scored like the others" in alone.rule
    assert alone.rule in compare([folder]).subtitle
    beside = study([folder, external.folder], ["accuracy", "brier", "auroc"], "record")
    assert [score for score, _ in beside.columns[0].scores.values()] == [0, None, None]
    assert beside.columns[1].scores["accuracy"][0] == external.metrics["record"]["accuracy"]
    assert "count as wrong calls" in beside.rule


def test_a_table_of_internal_external_and_old_runs(sensitive, external, cli, tmp_path):
    old = shutil.copytree(STORED / "v3/run", tmp_path / "50%_$old&")
    runs = [sensitive[0], external.folder, old]
    metrics = ["--metrics", "balanced_accuracy,sensitivity,brier,calibration_slope,ppv/myopathy"]
    status, out, _ = cli("table", *runs, *metrics, "-o", "table.csv")
    assert status == 0
    assert "earlier release, so it lacks" in out
    scores = pd.read_csv(tmp_path / "table.csv")
    assert scores["test_set"][:2].tolist() == [
        "simulated, held out by subject",
        "Lab_B, whole cohort",
    ]
    assert scores["sensitivity"][1] == pytest.approx(
        external.metrics["record"]["abnormal"]["sensitivity"]
    )
    assert scores["brier"].notna().all()
    assert pd.isna(scores["brier_difference"][1])  # it has other test data
    people = pd.read_csv(tmp_path / "table_participants.csv", dtype=str).set_index(
        ["run", "part", "class"]
    )
    assert people.loc[sensitive[0].name, "people"].to_dict() == {
        (part, label): count
        for part, count in (("development", "3"), ("test", "1"))
        for label in ("healthy", "myopathy", "neuropathy")
    }
    healthy = people.loc["out", "test", "healthy"]
    assert healthy["age (years)"] == "32 ± 2 (30–33)"
    assert healthy["records, deltoid"] == "1"
    assert "unreadable or flat, 1" in healthy["exclusions"]

    assert cli("table", *runs, *metrics, "-o", "table.tex")[0] == 0
    latex = (tmp_path / "table.tex").read_text("utf-8")
    assert latex.count(r"\caption{") == len(set(re.findall(r"\\label\{.*", latex))) > 3
    if shutil.which("pdflatex"):
        paper = r"\documentclass{article}\begin{document}\input{table}Text\end{document}"
        (tmp_path / "paper.tex").write_text(paper)
        for name in ("table", "paper"):
            subprocess.run(
                ["pdflatex", "-halt-on-error", name], cwd=tmp_path, check=True, input=b""
            )


@pytest.fixture(scope="module")
def sweep(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("curve")
    for k, people in enumerate((6, 9, 12)):  # there are only nine
        train(*LDA, f"split.train_subjects={people}", folder=folder / str(k))
    return folder


def test_tied_runs_share_the_first_place(sweep):
    tied = compare([sweep / "1", sweep / "2"]).entries
    assert [entry.is_tied for entry in tied] == [True, True]
    assert not any(entry.is_best for entry in tied)


def test_a_lower_brier_score_is_better_and_a_slope_is_not_ranked(sweep):
    assert emgdl.compare(sweep, metric="brier")["score"].is_monotonic_increasing
    with pytest.raises(EmgdlError, match="cannot be ranked"):
        emgdl.compare(sweep, metric="calibration_slope")


def test_a_curve_fits_a_column_at_300_dpi(sweep, cli, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", SAVEFIG)
        assert cli("compare", sweep, "-o", "curve.png")[0] == 0
    assert imread(tmp_path / "curve.png").shape[1] == 3.4 * 300
    assert "no numeric setting" in cli("compare", sweep / "0", "-o", "none.png")[2]


def test_the_command_that_repeats_a_run_works_when_pasted(tiny, cli, tmp_path):
    configs = tmp_path / "my configs, é"
    (configs / "model").mkdir(parents=True)
    (configs / "model/mine.yaml").write_text("# @package _global_\ndefaults: [lda, _self_]\n")
    first = emgdl.train(
        *tiny, "model=mine", "features=[amplitude,dwt]", folder=tmp_path / "a", config_dir=configs
    )
    page = (first.folder / "report.html").read_text("utf-8")
    words = shlex.split(html.unescape(re.search(r"<pre>(.*)</pre>", page)[1]))
    status, _, err = cli("train", *words[2:], "hydra.run.dir=b")
    assert status == 0, err
    assert (tmp_path / "b/predictions.csv").read_text() == (
        tmp_path / "a/predictions.csv"
    ).read_text()


def test_an_evaluation_keeps_the_models_caveat(external):
    assert "The model was trained on simulated data." in external.metrics["warnings"]


def test_two_cohorts_with_one_folder_name_are_not_pooled_as_seeds(train, quick, tmp_path):
    folders = []
    for seed in range(2):
        root = tmp_path / f"{seed}/data"
        for label, person in product(("healthy", "myopathy"), range(3)):
            (root / f"{label}/{person}").mkdir(parents=True)
            made = emgdl.simulate(label, subject=person, seed=seed, duration_s=1)
            np.save(root / f"{label}/{person}/a.npy", made.signal)
        cohort = ["data=folder", f"data.root={root}", "data.fs=8000", "data.unit=mV"]
        folders.append(train(*LDA, *cohort, f"seed={seed}", base=quick)[0])
    assert [column.seeds for column in study(folders, ["accuracy"], "record").columns] == [1, 1]
    with pytest.raises(EmgdlError, match="tested on different data"):
        emgdl.compare(folders)


def test_a_majority_vote_is_not_averaged(train, plain):
    with pytest.raises(EmgdlError, match="an average cannot obey"):
        emgdl.load([plain[0], train(*LDA, "vote=majority")[0]])
