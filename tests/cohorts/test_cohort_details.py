"""Details in cohorts and runs, and people whose muscles have different labels."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import emgdl
from emgdl import EmgdlError
from emgdl.cohorts.base import Cohort, Record, Simulated
from emgdl.cohorts.checks import check_records
from emgdl.cohorts.folder import Folder
from emgdl.cohorts.perturb import Perturb
from emgdl.data import EmgDataModule
from emgdl.data.batches import balancing_weights
from emgdl.data.copies import Copies
from emgdl.data.splits import CONTROL, TEST, TRAIN, Split
from emgdl.data.where import filtered
from emgdl.evaluation.intervals import intervals
from emgdl.evaluation.paired import influences
from emgdl.evaluation.tally import Tally
from emgdl.io.manifest_details import manifest_details
from emgdl.utils.strata import strata


def noise(seed):
    return np.random.default_rng(seed).normal(0, 0.2, 8000)


def record(subject, label="healthy", stated=None, **details):
    name = f"{subject} {label} {details}"
    signal = noise(list(name.encode()))
    recording = emgdl.Recording(signal, 4000, details=stated or {})
    return Record(name, subject, label, lambda: recording, details=details)


class Listed(Cohort):
    def __init__(self, records):
        self.listed = records

    def records(self):
        return self.listed


def clinic():
    """Four healthy people, and four with a neuropathic deltoid."""
    return [
        record(f"p{k}", label, muscle=muscle)
        for k in range(8)
        for muscle, label in [("biceps", "healthy"), ("deltoid", ["healthy", "neuropathy"][k // 4])]
    ]


def listed_in(tmp_path, keep=None, **columns):
    table = pd.DataFrame({"subject": list("abcd"), "label": "healthy"} | columns)
    table.assign(path=table["subject"] + ".npy").to_csv(tmp_path / "manifest.csv", index=False)
    cohort = Folder(root=tmp_path, keep_columns=keep)
    return [r.details for r in cohort.records()], " ".join(cohort.warnings)


def test_a_muscle_s_folder_gives_muscle_and_side(tmp_path):
    for path in ("healthy/01/left_biceps", "healthy/01/Quimby", "myopathy/01/visit 2/TA"):
        (tmp_path / path).mkdir(parents=True)
        np.save(tmp_path / path / "a.npy", noise(0))
    records = Folder(root=tmp_path, fs=4000, unit="mV").records()
    expected = [{}, {"muscle": "biceps", "side": "left"}, {"muscle": "tibialis anterior"}]
    assert [r.details for r in records] == expected
    assert [r.load().details for r in records] == expected
    assert len({r.subject for r in records}) == 2


def test_only_the_named_columns_are_copied(tmp_path):
    columns = {"update": "yes", "candidate": "no", "remark": "Quimby", "Patient Name": "Quimby"}
    assert listed_in(tmp_path, **columns) == ([{}] * 4, "")
    assert listed_in(tmp_path, keep="update", **columns) == ([{"update": "yes"}] * 4, "")


@pytest.mark.parametrize(
    ("name", "cause"), [("wart", "no such column.*ward"), ("fold", "such a column already")]
)
def test_a_column_that_cannot_be_kept_is_refused(tmp_path, name, cause):
    with pytest.raises(EmgdlError, match=f"keep_columns names {name}, .*{cause}"):
        listed_in(tmp_path, keep=[name], ward=1, fold=1)


def test_keeping_columns_needs_a_manifest(tmp_path):
    with pytest.raises(EmgdlError, match=r"keep_columns .* no manifest"):
        Folder(root=tmp_path, keep_columns=["ward"])


def test_a_manifest_s_details_and_own_columns(tmp_path):
    details, warnings = listed_in(
        tmp_path,
        keep=["CK", "diagnosis"],
        who="quimby",
        Gender=["F", "m", "NA", ""],
        age=["40.0", "02.05.1970", "", ""],
        ck=[120, 4300, 88, 95],
        diagnosis=["ALS", "IBM", "Duchenne Dystrophy", "CIDP"],
    )
    assert details[0] == {"age": 40, "sex": "female", "ck": "120", "diagnosis": "ALS"}
    assert details[1] == {"sex": "male", "ck": "4300", "diagnosis": "IBM"}
    assert "age is not understood in line 3" in warnings
    assert "1970" not in warnings


def test_the_published_cohorts_details(real):
    for cohort, where, count in [
        ("mendeley", {"muscle": "deltoid", "side": "left"}, 66),
        ("emglab", {"sex": "F"}, 164),
        ("emgdb", {"age": [50, None]}, 2),
    ]:
        assert len(EmgDataModule(cohort, where=where).selection.records) == count


PEOPLE = [
    record("a", muscle="biceps", age=18, grade="2.0"),
    record("b", stated={"muscle": "TA", "age": 65}, grade="3"),
    record("c", stated={"muscle": "TA"}, muscle="deltoid", age=66),
]


@pytest.mark.parametrize(
    ("where", "subjects"),
    [
        ({"muscle": "Biceps brachii"}, "a"),
        ({"muscle": ["TA", "BB"]}, "ab"),
        ({"age": [18, 65]}, "ab"),
        ({"age": {"min": 19}, "muscle": "deltoid"}, "c"),
        ({"grade": 2}, "a"),
        ({"grade": {"min": 2.5}}, "b"),
    ],
)
def test_filters(where, subjects):
    kept, warnings = filtered(PEOPLE, where, "data.where")
    assert "".join(r.subject for r in kept) == subjects
    assert bool(warnings) == ("grade" in where)


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ({"musle": "biceps"}, "musle, which no record has.*muscle"),
        ({"muscle": "soleus"}, "leaves no record.*biceps"),
        ({"age": [18]}, "not a range"),
        ({"age": {"from": 18}}, "not a range"),
        ({"side": "up"}, "left or right"),
        ({"muscle": "left biceps"}, "names a side"),
        ("biceps", "not a set of conditions"),
    ],
)
def test_bad_filters(where, cause):
    with pytest.raises(EmgdlError, match=cause):
        filtered(PEOPLE, where, "data.where")


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({}, {}),
        ({"muscle": "biceps"}, {}),
        ({"muscle": "biceps"}, {"muscle": "BB", "side": "left"}),
        ({"stated": {"muscle": "biceps"}}, {"stated": {"muscle": "deltoid"}}),
        ({"muscle": "biceps", "sex": "F"}, {"muscle": "deltoid", "sex": "M"}),
    ],
)
def test_two_labels_need_two_muscles_of_one_person(first, second):
    with pytest.raises(EmgdlError, match="more than one label"):
        check_records([record("a", "healthy", **first), record("a", "myopathy", **second)])


def test_the_two_sides_may_differ():
    pair = [record("a", muscle="left TA"), record("a", "neuropathy", muscle="right TA")]
    assert len(check_records(pair).usable) == 2


def test_strata():
    assert strata("aabcd", "hnhhn", 2) == {"a": "n", "b": "h", "c": "h", "d": "n"}
    assert set(strata("aabbc", "hnhnh", 2).values()) == {"n"}


@pytest.mark.parametrize("healthy", [0, 1, 6])
def test_people_stay_whole_and_every_class_is_in_every_fold(healthy):
    rows = [(f"h{k}", "healthy") for k in range(healthy)]
    rows += [(f"p{k}", label) for k in range(6) for label in ("healthy", "neuropathy")]
    windows = pd.DataFrame(rows, columns=["subject", "class"]).assign(cohort="")
    parts = Split(by="subject", folds=3, seed=0).assign(windows)
    assert ((parts == TEST).sum(axis=0) == 1).all()
    for part in parts:
        assert pd.Series(part).groupby(windows["subject"]).nunique().max() == 1
        assert windows["class"][part == TRAIN].nunique() == 2
        assert windows["class"][part == TEST].nunique() == 2


def test_intervals_resample_whole_people():
    """Two calls that are always right or wrong together tell no more than one."""
    right = np.arange(20) % 4 > 0
    single = Tally([], np.zeros(20, int), np.c_[right, ~right, 0 * right])
    label = np.repeat([0, 1], 20)
    counts = np.r_[single.counts, single.counts[:, [1, 0, 2]]]
    paired = Tally([str(k) for k in range(20)] * 2, label, counts)
    width = np.ptp(intervals(paired)["accuracy"])
    assert width == pytest.approx(np.ptp(intervals(single)["accuracy"]), rel=0.05)
    assert width > 1.2 * np.ptp(intervals(replace(paired, names=[]))["accuracy"])
    np.testing.assert_allclose(influences([paired], "accuracy")[0], (right - 0.75) / 20, atol=1e-6)


def test_a_person_weighs_as_much_as_others_in_each_class():
    windows = pd.DataFrame({"subject": list("aaaabc"), "label": [0, 0, 0, 1, 0, 1], "cohort": ""})
    expected = np.array([1 / 3, 1 / 3, 1 / 3, 1, 1, 1]) / 4
    np.testing.assert_allclose(balancing_weights(windows, "subjects"), expected)


def test_shuffling_keeps_the_number_of_each_label():
    records = clinic()[8:]
    labels = [r.label for r in Perturb(shuffle_labels=True).relabelled(records)]
    assert labels.count("neuropathy") == 4
    assert labels != [r.label for r in records]


def test_copies_never_sum_across_labels(monkeypatch):
    offered = []
    of = Copies.of
    monkeypatch.setattr(Copies, "of", lambda c, s, own: offered.append(own) or of(c, s, own))
    index = EmgDataModule(Listed(clinic()), copies={"count": 1, "summed": 2}).index
    assert index.windows["copy"].any()
    assert {len(own) for own in offered} == {1, 2}
    for own in offered:
        assert all(a.info.record.label == b.info.record.label for a, b in pairwise(own))


@pytest.mark.parametrize("where", [None, {"muscle": "biceps"}])
def test_a_control_is_healthy_in_every_muscle(where):
    cohort = Simulated(subjects_per_class=2, sites=1, duration_s=2)
    options = {"test_cohort": Listed(clinic()), "test_where": where, "preprocess": "standard"}
    index = EmgDataModule(cohort, split={"controls": 3}, **options).index
    controls = set(index.windows["subject"].iloc[index.rows(0, CONTROL)])
    assert controls < {f"cohort/p{k}" for k in range(4)}
    with pytest.raises(EmgdlError, match="4 healthy people"):
        _ = EmgDataModule(cohort, split={"controls": 4}, **options).index


def test_a_run_with_details_and_several_labels(tmp_path, train, quick):
    lines = ["path,subject,label,muscle,age,ward,surname"]
    for k, r in enumerate(clinic()):
        np.save(tmp_path / f"{k}.npy", r.load().signal * (1 + (r.label != "healthy")))
        own = f"{40 if k else ''},{'=A' if k else ''},Quimby"
        lines.append(f"{k}.npy,{r.subject},{r.label},{r.details['muscle']},{own}")
    lines.append("missing.npy,p9,healthy,soleus,,,")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    data = ["data=folder", f"data.root={tmp_path}", "data.fs=4000", "data.unit=mV"]
    data += ["data.stretches=false", "data.keep_columns=[ward]", "data.where={muscle:[BB,deltoid]}"]
    folder, metrics = train(
        *data, "model=logreg", "features=amplitude", "split.folds=2", base=quick
    )
    table = pd.read_csv(folder / "predictions.csv", dtype=str, keep_default_na=False)
    assert list(table)[-4:] == ["p_neuropathy", "muscle", "age", "ward"]
    assert set(table["age"]) == {"", "40"}
    assert set(table["ward"]) == {"", "'=A"}
    assert table.groupby("subject")["fold"].nunique().max() == 1
    assert not metrics["data"]["skipped"]
    assert metrics["data"]["subjects"] == 8
    assert metrics["subject"]["subjects"] == 8
    assert metrics["subject"]["n"] == 12
    assert metrics["subjects"]["p7 (neuropathy)"]["person"] == "p7"
    for file in filter(lambda path: path.is_file(), folder.rglob("*")):
        assert b"quimby" not in file.read_bytes().lower()
    ranked = emgdl.compare(folder, level="subject").iloc[0]
    assert ranked["score"] == pytest.approx(metrics["subject"]["balanced_accuracy"])
    interval = metrics["subject"]["intervals"]["balanced_accuracy"]
    assert [ranked["low"], ranked["high"]] == pytest.approx(interval)


@pytest.mark.parametrize("column", ["muscle", "side", "needle", "age", "sex"])
def test_a_name_or_number_in_a_detail_is_not_used(column):
    cells = ["Zelda Quimby", "quimby", "biceps (Quimby)", "47110"]
    details, warnings = manifest_details([(k, {column: cell}) for k, cell in enumerate(cells)])
    assert details == [{}] * 4
    assert "line 0, 1, 2, 3" in warnings[0]
    assert not any(cell in " ".join(warnings) for cell in cells)


def test_an_unlisted_muscle_is_used_only_if_its_column_is_kept(tmp_path):
    details, warnings = listed_in(tmp_path, muscle="Omohyoid")
    assert details == [{}] * 4
    assert "add muscle to data.keep_columns" in warnings
    kept = listed_in(tmp_path, keep=["muscle"], muscle="Omohyoid")
    assert kept == ([{"muscle": "omohyoid"}] * 4, "")


def test_a_missing_muscle_is_not_stated():
    assert manifest_details([(1, {"muscle": "n.a.", "needle": "-"})]) == ([{}], [])
