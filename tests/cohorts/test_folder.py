import numpy as np
import pandas as pd
import pytest

import emgdl
from emgdl import EmgdlError
from emgdl.cohorts.checks import check_records
from emgdl.data import Folder, Mendeley
from emgdl.training.overrides import compose

LABELS = {"=sain": "healthy", "<b>myo $x_$": "myopathy"}


@pytest.fixture
def root(tmp_path, write_wfdb):
    """Two classes of three subjects, each with one file at 8 kHz and one at 4 kHz."""
    root = tmp_path / "données, 2024"
    for name, label in LABELS.items():
        for subject in range(3):
            folder = root / name / f"é {label}{subject}"
            write_wfdb(
                folder / "a.hea", emgdl.simulate(label, subject=subject, duration_s=2).signal
            )
            mv = emgdl.simulate(label, subject=subject, site=1, fs=4000, duration_s=2).signal
            table = np.stack([np.arange(len(mv)) / 4000, 1000 * mv], axis=1)
            np.savetxt(folder / "b, left.CSV", table, "%.6f", ";", header="t (s);EMG (uV)")
    (root / "=sain/.DS_Store").write_bytes(b"\0")
    return root


def folder(**options):
    return Folder(**dict.fromkeys(["root", "manifest", "fs", "unit", "channel"]) | options)


def test_a_laboratory_trains_on_its_folder(root, train, quick):
    (root / "=sain/é healthy0/bad.csv").write_text("nothing")
    run, metrics = train("data=folder", f"data.root={root}", base=quick)
    assert metrics["data"]["subjects"] == 6
    assert metrics["data"]["records"] == 12
    assert list(metrics["data"]["skipped"]) == ["=sain/é healthy0/bad.csv"]
    assert metrics["split"]["by"] == "subject"
    (warning,) = metrics["warnings"]
    assert "limited to 1600 Hz" in warning  # half of its records are sampled at 4 kHz
    page = (run / "report.html").read_text()
    assert "&lt;b&gt;myo" in page
    assert "<b>myo" not in page
    assert 'src="http' not in page
    assert emgdl.load(run).classes == sorted(LABELS)
    assert set(pd.read_csv(run / "predictions.csv")["label"]) == {"'=sain", "<b>myo $x_$"}

    config = (run / ".hydra/config.yaml").read_text("utf-8")
    assert "  keep_columns: null\n" in config
    (run / ".hydra/config.yaml").write_text(config.replace("  keep_columns: null\n", ""), "utf-8")
    (run / "metrics.json").unlink()
    emgdl.train(f"resume={run}")
    assert (run / "metrics.json").is_file()


MANIFEST = """path,label,subject,fs,unit
"a, é.npy",Healthy,007,"23437,5",µV
sub\\b.npy,healthy ,007,8 kHz,uV
"""


@pytest.mark.parametrize(
    "content",
    [
        MANIFEST.encode(),
        MANIFEST.encode("utf-16"),
        MANIFEST.replace("\n", "\r\n").encode("cp1252"),
        (
            "Study 7\n\n"
            + MANIFEST.replace("path,label", " Path , LABEL").replace("V\n", "V,,\n,,\n")
        ).encode("utf-8-sig"),
        "subject;path;label;fs;unit\r007;a, é.npy;Healthy;23437,5;µV\r"
        "007;sub/b.npy;HEALTHY;8e3;uV".encode(),
    ],
)
def test_manifests_as_spreadsheets_save_them(tmp_path, content):
    (tmp_path / "sub").mkdir()
    for name in ("a, é.npy", "sub/b.npy"):
        np.save(tmp_path / name, [10.0, -20])
    (tmp_path / "list.csv").write_bytes(content)
    records = folder(manifest=tmp_path / "list.csv").records()
    found = [(r.name, r.label, r.subject, r.load().fs, r.load().signal[0]) for r in records]
    assert found == [
        (name, "healthy", "007", fs, pytest.approx(0.01))
        for name, fs in (("a, é.npy", 23437.5), ("sub/b.npy", 8000))
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("file,class\na,b", "no header with path and label"),
        ("path,label\na.npy,", "line 2, lacks"),
        ("path,label\na, b.npy,healthy", "line 2, has more cells"),
        ("path,label,fs\na.npy,healthy,4.000", "fs=4.000"),
        ('path,label\n"a.npy,healthy\nb.npy,healthy', "unclosed quote"),
        (
            'title\npath,label,note,block\n\na.npy,x,"two\nlines",0\nb.npy,x,,-1',
            "line 6, has block",
        ),
    ],
)
def test_bad_manifests(tmp_path, content, cause):
    (tmp_path / "manifest.csv").write_text(content)
    with pytest.raises(EmgdlError, match=rf"manifest\.csv.*{cause}"):
        folder(root=tmp_path).records()


def test_a_short_manifest_in_utf_8_is_not_taken_for_a_code_page(tmp_path):
    (tmp_path / "manifest.csv").write_text("path,label,subject\nr0.edf,healthy,μV\n", "utf-8")
    assert folder(root=tmp_path).records()[0].subject == "μV"


def test_a_record_sampled_too_slowly_is_named_and_skipped(root, write_wfdb):
    write_wfdb(root / "=sain/slow/a.hea", np.sin(np.arange(99)), fs=4)
    assert (
        "4 Hz" in check_records(folder(root=root).records(), min_fs=40).skipped["=sain/slow/a.hea"]
    )


def test_units_and_channels_need_no_quotes():
    overrides = ["data=folder", "data.unit=µV", "data.channel=EMG (mV)"]
    assert [compose(overrides)["data"][key] for key in ("unit", "channel")] == ["µV", "EMG (mV)"]


def test_unknown_subjects_get_a_warning(root):
    cohort = folder(root=root / "=sain")
    assert len({record.subject for record in cohort.records()}) == 6
    assert "optimistic" in cohort.warnings[0]


def test_the_same_signal_under_two_subjects_is_refused_in_any_form(root):
    copy = emgdl.read(root / "=sain/é healthy0/a.hea").signal
    np.savetxt(root / "=sain/é healthy1/c.txt", 1000 * copy, "%.0f", header="fs = 8000\nEMG (uV)")
    with pytest.raises(EmgdlError, match=r"a\.hea.*c\.txt.*same signal"):
        check_records(folder(root=root).records())


def test_pooling_and_testing_on_another_cohort(tmp_path, write_wfdb, train, quick):
    for label in LABELS.values():
        write_wfdb(
            tmp_path / "lab" / label / "p/a.hea", emgdl.simulate(label, seed=5, duration_s=1).signal
        )
    two = "data.classes=[healthy,myopathy]"
    run, metrics = train(
        "model=mlp", two, "data@test_data=folder", f"test_data.root={tmp_path}/lab"
    )
    parts = pd.read_csv(run / "split.csv")
    assert (parts["subject"].str.startswith("lab/") == (parts["part"] == "test")).all()
    assert metrics["classes"] == ["healthy", "myopathy"]
    assert metrics["record"]["n"] == 2
    pooled = [
        "data=pooled",
        "~data.cohorts.mendeley",
        "~data.cohorts.emglab",
        "+data@data.cohorts.a=simulated",
        "data.cohorts.a.subjects_per_class=2",
        "+data@data.cohorts.b=folder",
        f"data.cohorts.b.root={tmp_path}/lab",
    ]
    _, metrics = train("model=mlp", two, *pooled, base=quick)
    assert metrics["data"]["subjects"] == 6
    assert metrics["data"]["simulated"]


@pytest.mark.release
def test_real_mendeley(real):
    found = check_records(Mendeley(root=real / "mendeley", muscle=None).records())
    assert len(found.usable) + len(found.skipped) >= 301
    assert {round(entry.duration_s, 3) for entry in found.usable} == {5}
    assert len({entry.record.subject for entry in found.usable}) >= 179
    assert all("B_" in r.name for r in Mendeley(root=real / "mendeley", muscle="biceps").records())


def with_columns(tmp_path, header, cells):
    rows = [f"{k}.npy,{'ab'[k // 4]},{cell}" for k, cell in enumerate(cells)]
    (tmp_path / "manifest.csv").write_text("\n".join([f"path,label,{header}", *rows]))
    return folder(root=tmp_path)


PEOPLE = ["p1", "p1", "p2", "p2", "p3", "p3", "p4", "p4"]


@pytest.mark.parametrize(
    "name", ["patient_id", "Patient", "Subject ID", "participant_id", "PatientNo.", "subj", "PID"]
)
def test_the_usual_spellings_of_subject_are_taken(tmp_path, name):
    cohort = with_columns(tmp_path, name, PEOPLE)
    assert [record.subject for record in cohort.records()] == PEOPLE
    assert cohort.warnings == ()


@pytest.mark.parametrize("name", ["patient name", "MRN", "id", "case", "who"])
def test_a_column_that_looks_like_the_subject_is_refused(tmp_path, name):
    with pytest.raises(EmgdlError, match=f"no column subject, but {name.lower()} may"):
        with_columns(tmp_path, name, PEOPLE).records()
    assert len(with_columns(tmp_path, f"{name},subject", [f"{p}," for p in PEOPLE]).records()) == 8


def test_other_columns_are_not_taken_for_the_subject(tmp_path):
    cells = [f"{k},site{k % 2},{50 + k // 2}" for k in range(8)]
    records = with_columns(tmp_path, "id,site,patient_age", cells).records()
    assert len({record.subject for record in records}) == 8
    with pytest.raises(EmgdlError, match="several columns that may be the subject"):
        with_columns(tmp_path, "patient,participant", ["p1,q1"]).records()


def test_bids_sidecars_are_not_recordings(tmp_path):
    home = tmp_path / "healthy/sub-01/emg"
    home.mkdir(parents=True)
    for name in ("emg.edf", "channels.tsv", "events.tsv", "electrodes.tsv", "emg.json"):
        (home / f"sub-01_task-hold_{name}").touch()
    for name in ("participants.tsv", "samples.tsv", "README.txt", "dataset_description.json"):
        (tmp_path / "healthy" / name).touch()
    (record,) = folder(root=tmp_path).records()
    assert record.name.endswith("_emg.edf")
