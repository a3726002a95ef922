import datetime

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import emgdl
from emgdl import EmgdlError
from emgdl.io.header_details import from_edf, from_lines
from emgdl.recording.details import details_from_folder_name, given_details
from emgdl.recording.vocabulary import MUSCLES, NEEDLES, SEXES, SIDES

MV = np.random.default_rng(0).normal(0, 0.2, 4000)
SAMPLES = ",".join(f"{value:.3f}" for value in MV)


def wfdb(folder, *comments, channel="EMG"):
    (MV * 1000).astype("<i2").tofile(folder / "r.dat")
    lines = ["r 1 4000 4000", f"r.dat 16 1000/mV 16 0 0 0 0 {channel}"]
    (folder / "r.hea").write_text("\n".join(lines + [f"# {line}" for line in comments]))
    return folder / "r.hea"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("left_biceps", {"muscle": "biceps", "side": "left"}),
        ("02_Biceps Brachii L", {"muscle": "biceps", "side": "left"}),
        ("TA-right", {"muscle": "tibialis anterior", "side": "right"}),
        ("RightBicepsFemoris", {"muscle": "biceps femoris", "side": "right"}),
        ("lumbar paraspinals L5", {"muscle": "lumbar paraspinal"}),
        ("biceps and triceps", {}),
        ("TA Smith", {}),
        ("biceps_li", {"muscle": "biceps", "side": "left"}),
        ("biceps_droit", {"muscle": "biceps", "side": "right"}),
        ("biceps crural", {"muscle": "biceps femoris"}),
        ("triceps sural", {"muscle": "triceps surae"}),
        ("Extensor digitorum brev", {"muscle": "extensor digitorum brevis"}),
        ("biceps de la cuisse", {}),
        ("extensor digitorum foot", {}),
        ("1stDorInt", {"muscle": "first dorsal interosseous"}),
        ("Abd Poll Brev", {"muscle": "abductor pollicis brevis"}),
        ("RECTUS FEM. LT", {"muscle": "rectus femoris", "side": "left"}),
        ("LAT. GASTRO RT", {"muscle": "gastrocnemius", "side": "right"}),
        ("R_L5_paraspinal", {"muscle": "paraspinal", "side": "right"}),
        ("interosseus_dorsalis_4", {}),
        ("biceps_post", {}),
        ("TA_post", {}),
        ("tib_post", {"muscle": "tibialis posterior"}),
        ("left", {}),
    ],
)
def test_folder_names(name, expected):
    assert details_from_folder_name(name) == expected


def test_every_listed_spelling_gives_its_muscle():
    for muscle, others in MUSCLES.items():
        for spelling in filter(None, [muscle, *others.split(", ")]):
            assert given_details({"muscle": spelling}) == {"muscle": muscle}


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("emgdb/emg_neuropathy.hea", ["tibialis anterior", "concentric", 62, "male"]),
        ("emglab/N2001A01BB01.hea", ["biceps", "left", "concentric", 56, "male"]),
        ("forms/R00108.hea", ["biceps", "monopolar", 25, "female"]),
    ],
)
def test_real_headers(real, file, expected):
    assert list(emgdl.read(real / file).details.values()) == expected


def test_given_details_replace_the_header_s_with_a_warning(tmp_path):
    header = wfdb(tmp_path, "muscle: Biceps brachii", "<age>: 44 <sex>: M")
    assert not emgdl.read(header, muscle="BB", side="L").warnings
    recording = emgdl.read(header, muscle="left deltoid")
    assert recording.details == {"muscle": "deltoid", "side": "left", "age": 44, "sex": "male"}
    assert "muscle as biceps, but deltoid was given" in recording.warnings[0]


@pytest.mark.parametrize(
    "bad", [{"side": "up"}, {"age": 300}, {"age": -1}, {"muscle": "left TA", "side": "right"}]
)
def test_invalid_details_are_refused(tmp_path, bad):
    with pytest.raises(EmgdlError, match=next(iter(bad))):
        emgdl.read(wfdb(tmp_path), **bad)


def test_a_channel_s_muscle_replaces_the_file_s(tmp_path):
    header = wfdb(tmp_path, "muscle: left biceps", channel="EMG deltoid")
    assert emgdl.read(header).details == {"muscle": "deltoid"}


def test_a_header_full_of_names_reaches_no_output(tmp_path, cli):
    keys = ["muscle", "side", "electrode", "age", "gender", "patient"]
    comments = [f"{key}: Zelda Quimby 4711093" for key in keys]
    header = wfdb(tmp_path, *comments, "needle: Quimby's monopolar", "needle placed in Quimby")
    assert emgdl.read(header).details == {"needle": "monopolar"}
    status, out, err = cli("inspect", header, "--muscle", "TA", "--age", "51")
    assert not status
    assert "tibialis anterior" in out
    assert "monopolar" in out
    assert "quimby" not in (out + err).lower()
    assert "4711093" not in out + err


@given(st.sampled_from(["muscle", "side", "needle", "age", "sex"]), st.text(), st.text())
def test_only_listed_values_come_from_a_header(key, before, after):
    lines = [f"# {key}: {before} {word} {after}" for word in ("", "biceps", "concentric")]
    listed = {*MUSCLES, *SIDES, *NEEDLES, *SEXES, *range(121)}
    for line in lines:
        assert set(from_lines([line]).values()) <= listed


@pytest.mark.parametrize(("day", "age"), [(1, 49), (2, 50)])
def test_edf_gives_sex_and_age(tmp_path, day, age):
    born = datetime.date(1970, 5, 2)
    edfio.Edf(
        [edfio.EdfSignal(MV, 4000, label="EMG TA R", physical_dimension="mV")],
        patient=edfio.Patient(code="4711093", sex="F", birthdate=born, name="Zelda_Quimby"),
        recording=edfio.Recording(startdate=datetime.date(2020, 5, day)),
    ).write(tmp_path / "r.edf")
    expected = {"muscle": "tibialis anterior", "side": "right", "age": age, "sex": "female"}
    assert emgdl.read(tmp_path / "r.edf").details == expected


def test_edf_without_dates_or_with_free_text():
    assert from_edf("X M 02-MAY-1970 X", "Startdate X X X X", "01.01.85", "") == {"sex": "male"}
    assert not from_edf("Zelda M Quimby", "", "02.05.20", "")


def test_each_natus_test_has_its_own_muscle(tmp_path):
    trace = f"Subsampled(kHz)=4\nSweep  Data(mV)<4000>={SAMPLES}"
    (tmp_path / "r.txt").write_text(
        "[1 - Patient]\nName=Zelda Quimby\nGender=Female\nAge=61\n"
        f"[1.1 - Test]\nAnatomy=Left Deltoid\n[1.1.1 - Trace]\n{trace}\n"
        f"[1.2 - Test]\n[1.2.1 - Trace]\n{trace}\n",
        encoding="utf-16",
    )
    person = {"age": 61, "sex": "female"}
    first = {"muscle": "deltoid", "side": "left"}
    assert emgdl.read(tmp_path / "r.txt", block=0).details == first | person
    assert emgdl.read(tmp_path / "r.txt", block=1).details == person


def test_a_table_s_comments(tmp_path):
    (tmp_path / "r.txt").write_text("# Muscle: soleus\n# Sex: F\n" + SAMPLES.replace(",", "\n"))
    details = emgdl.read(tmp_path / "r.txt", fs=4000, unit="mV").details
    assert details == {"muscle": "soleus", "sex": "female"}


@pytest.mark.parametrize(
    ("patient", "expected"),
    [
        ("X X 30-DEC-1899 X_X", {}),
        ("X F 01-JAN-1900 X", {"sex": "female"}),
        ("p1 M 01-JAN-0000 p1", {"sex": "male"}),
        ("X F 02-MAI-1951 X", {"sex": "female", "age": 66}),
        ("X M 31-DEZ-1960 X", {"sex": "male", "age": 57}),
    ],
)
def test_placeholders_and_other_languages_in_edf(patient, expected):
    assert from_edf(patient, "Startdate 02-MAR-2018 X X X", "02.03.18", "") == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Age: 54, Sex: M", {"age": 54, "sex": "male"}),
        (
            "age=54 sex=F muscle=left deltoid",
            {"age": 54, "sex": "female", "muscle": "deltoid", "side": "left"},
        ),
        ("Hospital: North; Side: L", {"side": "left"}),
        ("ground electrode in contact with the left biceps", {}),
        ("reference electrode in the right deltoid", {}),
        ("no needle in the left biceps", {}),
        ("needle in right angle to the biceps", {}),
        ("concentric needle in right angle to the biceps", {"needle": "concentric"}),
        ("concentric needle placed in the deltoid", {"muscle": "deltoid", "needle": "concentric"}),
    ],
)
def test_what_a_comment_says_of_the_recording(line, expected):
    assert from_lines([f"# {line}"]) == expected


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Age: 54, Onset age: 20", {"age": 54}),
        ("Sex: M, Onset age: 20", {"sex": "male"}),
        ("Sex: M Onset age: 20", {}),
        ("Age: 54 Sex: M", {"age": 54, "sex": "male"}),
        ("Age:54/Sex:M", {"age": 54, "sex": "male"}),
        ("Muscle: biceps, Reference side: left", {"muscle": "biceps"}),
        ("Ground: wrist, side: left", {}),
        ("Ground: wrist, muscle: deltoid", {"muscle": "deltoid"}),
        ("Ground electrode; muscle: left biceps", {}),
        ("return electrode in the left biceps", {}),
        ("electrode in the left biceps for grounding", {}),
        ("needle biopsy from the left deltoid", {}),
        ("needle EMG planned in the right deltoid", {}),
    ],
)
def test_a_line_gives_only_the_details_of_this_recording(line, expected):
    assert from_lines([line]) == expected


@pytest.mark.parametrize(
    ("born", "age"), [("02-05-1951", None), ("1951-05-02", None), ("02-JUIL-1951", 48)]
)
def test_another_form_of_the_birth_date_keeps_the_sex(born, age):
    found = from_edf(f"X F {born} X", "Startdate 02-MAR-2000 X X X", "02.03.00", "")
    assert (found.sex, found.age) == ("female", age)
