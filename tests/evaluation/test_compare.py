import json
import shutil
import statistics

import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

import emgdl
from emgdl import EmgdlError
from emgdl.evaluation.compare import compare
from emgdl.evaluation.epochs import level_scores

NASTY = "=1+<b>&_$|"


@pytest.fixture(scope="module")
def sweep(train, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    common = ["features=amplitude", "split.folds=2", "refit=false"]
    for number, (model, denoise, seed) in enumerate(
        [("nb", "none", 0), ("nb", "none", 1), ("nb", "gcd_paper", 0), ("lda", "none", 0)]
    ):
        train(
            f"model={model}",
            f"denoise={denoise}",
            f"seed={seed}",
            *common,
            folder=folder / str(number),
        )
    with pytest.raises(EmgdlError):
        train("model=nb", "features=none", folder=folder / "4")
    return folder


def test_the_time_leaves_out_the_stages_that_the_cache_saves(sweep):
    seconds = json.loads((sweep / "3/metrics.json").read_text())["seconds"]
    (lda,) = [entry for entry in compare([sweep]).entries if entry.factors["model"] == "lda"]
    assert seconds["preprocess"] > 0
    assert lda.seconds == pytest.approx(seconds["fit"] + seconds["test"])


def test_seeds_are_pooled_and_failures_listed(sweep):
    comparison = compare([sweep])
    scores = [
        json.loads((sweep / f"{k}/metrics.json").read_text())["record"]["balanced_accuracy"]
        for k in (0, 1)
    ]
    (pooled,) = [e for e in comparison.entries if e.factors == {"model": "nb", "denoise": "none"}]
    assert pooled.seeds == 2
    assert pooled.score == pytest.approx(sum(scores) / 2)
    assert pooled.sd == pytest.approx(statistics.stdev(scores))
    assert pooled.interval[0] < pooled.score < pooled.interval[1]
    assert [entry.p is None for entry in comparison.entries] == [True, False, False]
    assert "features=none" in comparison.failed[0]


@pytest.mark.parametrize("other", ["data.seed=1", "split=record", "perturb.snr_db=0"])
def test_runs_on_different_data_are_not_ranked(sweep, train, other):
    folder, _ = train("model=nb", "features=amplitude", "split.folds=2", "refit=false", other)
    with pytest.raises(EmgdlError, match="different data") as error:
        compare([sweep, folder])
    assert other in str(error.value)


def test_names_stay_text_in_every_form(sweep, cli, tmp_path):
    shutil.copytree(sweep, tmp_path / "copy")
    file = tmp_path / "copy/3/metrics.json"
    file.write_text(file.read_text().replace("model=lda", f"model={NASTY}"))
    status, out, _ = cli("compare", "copy", "-o", "out")
    assert status == 0
    assert "model × denoise" in out
    assert f"'{NASTY}" in set(pd.read_csv(tmp_path / "out/compare.csv")["model"])
    assert "=1+&lt;b&gt;&amp;_$|" in (tmp_path / "out/compare.html").read_text()
    assert (
        r"=1+\textless{}b\textgreater{}\&\_\$\textbar{}"
        in (tmp_path / "out/compare.tex").read_text()
    )
    assert r"=1+\<b\>\&\_\$\|" in (tmp_path / "out/compare.md").read_text()
    status, _, err = cli("compare", "copy", "-o", "out")
    assert status == 2
    assert "exists already" in err


def metrics_of(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.mark.parametrize("part", ["test", "val"])
@pytest.mark.parametrize("level", ["window", "record"])
@pytest.mark.parametrize(
    ("metric", "key"), [("auroc", "macro_auroc"), ("macro_f1", "macro_f1"), ("mcc", "mcc")]
)
def test_every_metric_and_part_gives_the_runs_own_score(sweep, part, level, metric, key):
    metrics = metrics_of(sweep / "3")
    scores = (metrics if part == "test" else metrics["validation"])[level]
    (entry,) = compare([sweep / "3"], level, metric, part).entries
    assert entry.score == pytest.approx(scores[key], abs=1e-6)
    assert entry.interval == pytest.approx((scores["intervals"] or {}).get(key), abs=1e-6)


def test_the_auroc_of_several_seeds_is_their_mean(sweep):
    (entry,) = compare([sweep / "0", sweep / "1"], metric="auroc").entries
    areas = [metrics_of(sweep / name)["record"]["macro_auroc"] for name in "01"]
    assert entry.score == pytest.approx(sum(areas) / 2, abs=1e-6)


def test_validation_is_ranked_without_the_test_predictions(sweep, cli, tmp_path):
    for name in "03":
        shutil.copytree(sweep / name, tmp_path / "copy" / name)
        (tmp_path / "copy" / name / "predictions.csv").unlink()
    status, out, _ = cli("compare", "copy", "--part", "val")
    assert status == 0
    assert "validation subjects" in out
    assert "split.shared_val=true" in out
    (tmp_path / "copy/3/validation.csv").unlink()
    status, _, err = cli("compare", "copy", "--part", "val")
    assert status == 2
    assert "has no validation.csv" in err


def test_runs_with_other_validation_subjects_are_not_ranked(sweep):
    with pytest.raises(EmgdlError, match="differ in the records of their val part"):
        compare([sweep], part="val")  # one recipe also has seed 1


def test_by_a_detail(sweep, cli, tmp_path):
    expected = {}
    for name, model in [("0", "nb"), ("3", "lda")]:
        file = shutil.copytree(sweep / name, tmp_path / "copy" / name) / "predictions.csv"
        windows = pd.read_csv(file)
        windows["muscle"] = windows["record"].str[-1].map({"0": "biceps", "1": ""})
        windows["age"] = windows["label"].map({"healthy": 29, "myopathy": 30, "neuropathy": 39})
        windows.to_csv(file, index=False)
        records = windows.groupby(["muscle", "label", "record"]).mean(numeric_only=True)
        for muscle, own in records.filter(like="p_").groupby("muscle"):
            truth = own.index.get_level_values("label")
            score = roc_auc_score(truth, own.div(own.sum(axis=1), axis=0), multi_class="ovr")
            expected[model, muscle or "unknown"] = score
    table = emgdl.compare(tmp_path / "copy", metric="auroc", by="muscle")
    assert table.set_index(["model", "muscle"])["score"].to_dict() == pytest.approx(expected)
    assert table["p"].isna().tolist() == [True, False, True, False]
    status, _, err = cli("table", "copy", "--by", "muscle", "--metrics", "auroc", "-o", "by.csv")
    assert status == 0, err
    rows = pd.read_csv(tmp_path / "by.csv").set_index(["run", "subgroup"])
    assert len(rows) == 6
    for (model, muscle), score in expected.items():
        assert rows.loc[(f"model={model}", f"muscle {muscle}"), "auroc"] == pytest.approx(score)
    assert rows.loc[("model=lda", "muscle biceps"), "auroc_difference"] == pytest.approx(
        expected["lda", "biceps"] - expected["nb", "biceps"]
    )
    assert "Choose from muscle" in cli("table", "copy", "--by", "side")[2]
    status, out, _ = cli("compare", "copy", "--by", "age", "--metric", "auroc", "-o", "out")
    assert status == 0
    assert "No record with age 20–29 is of class myopathy" in out
    assert "with age 20–29 for intervals or tests: 4 of the 6" in out
    assert "undefined" in (tmp_path / "out/compare.html").read_text()
    status, _, err = cli("compare", "copy", "--by", "side")
    assert status == 2
    assert "Choose from muscle" in err


def test_compare_and_table_give_the_same_differences(sweep, cli, tmp_path):
    ranking = emgdl.compare([sweep / k for k in "0123"], metric="brier")
    folders = {("nb", "none"): "01", ("nb", "gcd_paper"): "2", ("lda", "none"): "3"}
    runs = [
        sweep / k
        for key in zip(ranking["model"], ranking["denoise"], strict=True)
        for k in folders[key]
    ]
    assert cli("table", *runs, "--metrics", "brier,calibration_slope", "-o", "t.csv")[0] == 0
    table = pd.read_csv(tmp_path / "t.csv")
    for name in ("sd", "difference", "difference_low", "difference_high", "p"):
        assert list(table[f"brier_{name}"]) == pytest.approx(list(ranking[name]), nan_ok=True)
    others = ranking[1:]
    assert list(others["difference"]) == pytest.approx(list(others["score"] - ranking["score"][0]))
    assert (others["difference_low"] < others["difference"]).all()
    assert ranking["sd"].notna().tolist() == (ranking["seeds"] > 1).tolist()
    assert table["calibration_slope_difference"].isna().all()


def test_given_names_follow_the_folders_and_stay_text(sweep, cli, tmp_path):
    for source, copy in (("3", "2"), ("0", "10")):
        shutil.copytree(sweep / source, tmp_path / "copy" / copy)
    given = ["table", "copy", "--metrics", "mcc", "--names"]
    for suffix in ("csv", "tex"):
        assert cli(*given, f'{NASTY}, "B, small"', "-o", f"t.{suffix}")[0] == 0
    table = pd.read_csv(tmp_path / "t.csv")
    assert list(table["run"]) == [f"'{NASTY}", "B, small"]
    assert table["reference"][1] == f"'{NASTY}"
    assert table["mcc"][0] == pytest.approx(metrics_of(sweep / "3")["record"]["mcc"])
    assert r"B, small minus =1+\textless{}b" in (tmp_path / "t.tex").read_text()
    for names in ("A", "A,A", "A,", "", "A,B,C"):
        assert (
            "2 different names, with commas between, in this order: model=lda; model=nb"
            in cli(*given, names)[2]
        )


def test_a_fit_logs_mcc_for_callbacks_to_monitor():
    windows = pd.DataFrame({"label": [0, 0, 1, 1], "subject": list("abcd"), "record": list("abcd")})
    probabilities = torch.eye(2)[[0, 1, 1, 1]]
    scores = level_scores(windows, probabilities, "mean", ["a", "b"])
    assert scores["record/mcc"] == pytest.approx(3**-0.5)
    assert "record/mcc" not in level_scores(windows[:2], probabilities[:2], "mean", ["a", "b"])


def test_a_cut_file_of_predictions_is_refused(sweep, tmp_path):
    file = shutil.copytree(sweep / "0", tmp_path / "copy") / "predictions.csv"
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-3]))
    with pytest.raises(EmgdlError, match="does not have the windows"):
        compare([file.parent], metric="auroc")
