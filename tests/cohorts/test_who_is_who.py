"""One person stays one person, one class stays one class, and no name is passed on."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.signal import resample_poly

import emgdl
from emgdl import EmgdlError
from emgdl.cohorts.base import Record
from emgdl.cohorts.checks import check_records
from emgdl.cohorts.digests import seen_in, seen_records
from emgdl.cohorts.names import check_subjects
from emgdl.data import Folder
from emgdl.data.selection import select_records
from emgdl.evaluation.neutral import without_names
from emgdl.recording import Recording


def listed(root, subjects, labels="aa"):
    rows = [
        f"{k}.npy,{row[0]},{row[1]}" for k, row in enumerate(zip(subjects, labels, strict=True))
    ]
    (root / "manifest.csv").write_text("\n".join(["path,subject,label", *rows]))
    return Folder(root=root)


def laid_out(root, *paths):
    for path in paths:
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).touch()
    return Folder(root=root)


def checked(**signals):
    return check_records(
        Record(name, name, "a", partial(Recording, signal, fs))
        for name, (signal, fs) in signals.items()
    ).usable


@pytest.mark.parametrize("pair", ["7 007", "7 7.0", "p-01 P1", "01 sub-01", "p1_visit1 p1_visit2"])
def test_codes_that_may_be_one_person_are_refused(tmp_path, pair):
    with pytest.raises(EmgdlError, match=f"one person.*{' and '.join(sorted(pair.split()))}"):
        check_subjects(listed(tmp_path, pair.split()).records())


@pytest.mark.parametrize("code", ["NA", "n/a", "#N/A", "?", "unknown"])
def test_a_missing_value_is_no_subject_and_no_class(tmp_path, code):
    with pytest.raises(EmgdlError, match="missing value"):
        check_subjects(listed(tmp_path, ["p1", code]).records())
    cohort = listed(tmp_path, "12", ["a", code])
    with pytest.raises(EmgdlError, match="missing value"):
        select_records(cohort, None, None)
    assert select_records(cohort, None, ["a"]).classes == ["a"]


def test_bids_sessions_are_one_person(tmp_path):
    paths = ["a/sub-01_ses-1/x.edf", "a/sub-01_ses-2/x.edf", "a/sub-01_ses-3_emg.edf"]
    cohort = laid_out(tmp_path, *paths, "a/ses-4/sub-01/x.edf")
    assert [record.subject for record in cohort.records()] == ["a/sub-01"] * 4
    cohort = listed(tmp_path, ["sub-01_ses-1", "sub-01_ses-2"])
    assert [record.subject for record in cohort.records()] == ["sub-01"] * 2


def test_a_class_has_one_name(tmp_path):
    assert select_records(listed(tmp_path, "12", ["1", "1.0"]), None, None).classes == ["1"]
    cohort = listed(tmp_path, "12", ["als", "b"])
    assert select_records(cohort, None, ["Als"], spellings={"ALS": "ALS"}).classes == ["ALS"]
    with pytest.raises(EmgdlError, match="Control, healthy all mean healthy"):
        select_records(listed(tmp_path, "12", ["healthy", "Control"]), None, None)


def test_folders_for_training_and_test_are_no_classes(tmp_path):
    with pytest.raises(EmgdlError, match="test, train are named like the parts"):
        select_records(laid_out(tmp_path, "train/a/p1/x.edf", "test/a/p01/x.edf"), None, None)
    with pytest.raises(EmgdlError, match="share subjects: test/a/p01"):
        select_records(Folder(root=tmp_path / "train"), Folder(root=tmp_path / "test"), None)


def test_cut_and_resampled_copies_are_recognised():
    first, other = (
        emgdl.simulate("neuropathy", subject=k, fs=8000, duration_s=5).signal for k in (0, 1)
    )
    seen = seen_in(checked(first=(first, 8000)))
    assert len(seen["peaks"][0]) <= 300
    slower = -3 * resample_poly(first[9001:29000], 1, 2)
    for copy in [(first[8:], 8000), (slower, 4000)]:
        assert seen_records(seen, checked(copy=copy, other=(other, 8000))) == {"copy"}
        with pytest.raises(EmgdlError, match="same signal, cut or resampled"):
            checked(first=(first, 8000), copy=copy)


def test_records_that_share_only_a_stimulus_are_no_copies():
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 40_000))
    noise[:, 5000::400] += 1
    assert len(checked(first=(noise[0], 4000), second=(noise[1], 4000))) == 2


def test_warnings_lose_their_names(tmp_path):
    cohort = laid_out(tmp_path, "a/smith/x.edf", "b/smith/x.edf", "smith.edf")
    cohort.records()
    assert ["smith" in warning for warning in cohort.warnings] == [True, True]
    assert "smith" not in " ".join(without_names(cohort.warnings))


def test_a_run_folder_knows_its_subjects_and_its_page_names_no_one(
    tmp_path, write_wfdb, train, quick
):
    for site, lab in enumerate(["lab", "later"]):
        for k, label in enumerate(["healthy", "myopathy"] * 3):
            signal = emgdl.simulate(label, subject=k, site=site, duration_s=2).signal
            write_wfdb(tmp_path / f"{lab}/{label}/smith{k}/smith.hea", signal)
        (tmp_path / lab / "healthy/smith0/smith.csv").write_text("nothing")
    run, _ = train("data=folder", f"data.root={tmp_path}/lab", "model=logreg", base=quick)
    page, split = (run / "report.html").read_text("utf-8"), pd.read_csv(run / "split.csv")
    assert "smith" not in page
    assert all(code in page for code in split["record_code"][split["part"] == "test"])
    later = ["data=folder", f"data.root={tmp_path}/later"]
    with pytest.raises(EmgdlError, match="subject codes healthy/smith"):
        emgdl.evaluate(run, *later, folder=tmp_path / "refused")
    allowed = emgdl.evaluate(run, *later, "allow_overlap=true", folder=tmp_path / "allowed")
    assert "smith" in allowed.metrics["warnings"][-1]
    assert "smith" not in (allowed.folder / "report.html").read_text("utf-8")
    alone = shutil.copy(run / "model.ckpt", tmp_path)
    assert emgdl.evaluate(alone, *later, folder=tmp_path / "alone").metrics["warnings"] == []
