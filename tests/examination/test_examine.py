"""From a patient's folder to the result, on simulated recordings."""

import json
from dataclasses import replace

import numpy as np
import pytest

import emgdl
from emgdl import EmgdlError
from emgdl.examination.cloud import cloud_of
from emgdl.examination.copies import same_signals
from emgdl.examination.grouping import by_muscle
from emgdl.examination.layout import patient_files, read_placed
from emgdl.examination.limits import built_in_limits, opinion_on
from emgdl.examination.opinion import cloud_signs
from emgdl.io import ReadOptions
from emgdl.quality.choosing import marked_stretches
from emgdl.recording.details import Details


@pytest.fixture
def groups(tmp_path, write_wfdb):
    """Writes `files`, a header's comments by its path, and groups those below `paths`."""

    def groups(files, paths=("Jane Doe",), one_person=False, **options):
        for name in files:
            comments = files[name] if isinstance(files, dict) else ""
            write_wfdb(tmp_path / f"Jane Doe/{name}.hea", np.zeros(80), comments=comments)
        places = patient_files([tmp_path / path for path in paths], one_person=one_person).places
        recordings = [read_placed(f, place, ReadOptions(**options)) for f, place in places.items()]
        return by_muscle(recordings, [*places.values()])

    return groups


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (["a", "b"], {"unnamed muscle": 2}),
        (["r1/r1", "r2/r2"], {"unnamed muscle": 2}),
        (["left_biceps/a", "left_biceps/b", "TA/a"], {"left biceps": 2, "tibialis anterior": 1}),
        (["left/deltoid/a", "right/deltoid/a"], {"left deltoid": 1, "right deltoid": 1}),
        (["biceps/site1/a", "biceps/site2/a"], {"biceps": 2}),
        (["paraspinal/L4/L4", "paraspinal/L5/L5"], {"paraspinal L4": 1, "paraspinal L5": 1}),
        (
            ["paraspinal/site_L4/a", "paraspinal/site_L5/a"],
            {"paraspinal L4": 1, "paraspinal L5": 1},
        ),
        (["paraspinal_L4-5/a", "paraspinal_L_5/a"], {"paraspinal L4-L5": 1, "paraspinal L5": 1}),
        (["paraspinal_S1/a", "paraspinal_S2/a"], {"paraspinal S1": 1, "paraspinal S2": 1}),
        (["soleus_S1/a", "AH_S2/a"], {"soleus S1": 1, "abductor hallucis S2": 1}),
        (["site_TA/a", "site_APB/a"], {"tibialis anterior": 1, "abductor pollicis brevis": 1}),
        (["muscle_1/a", "muscle_omohyoid/a"], {"muscle 1": 1, "omohyoid": 1}),
        (["biceps/a", "Smith/a"], {"biceps": 1, "unnamed muscle": 1}),
        ({"a": "#muscle: deltoid\n", "b": "#muscle: biceps\n"}, {"deltoid": 1, "biceps": 1}),
    ],
)
def test_files_are_grouped_into_muscles(groups, files, expected):
    found = groups(files)
    assert {group.name: len(set(group.names)) for group in found} == expected
    assert any(group.warnings for group in found) == ("Smith/a" in files)


@pytest.mark.parametrize(
    "files",
    [
        ["p1/a", "p2/a", "p3/a"],
        ["healthy/p1/a", "myopathy/p2/a"],
        ["p1/biceps/a", "p2/deltoid/a"],
        ["biceps/p1/a", "biceps/p2/a"],
        ["p01_biceps/a", "p02_biceps/a", "p03_biceps/a"],
        ["p01_biceps/a", "p02_biceps/a", "deltoid/a"],
        ["TB01/a", "TB02/a", "TB03/a"],
        ["M01_biceps/a", "M02_biceps/a"],
        ["R01_biceps/a", "L02_biceps/a"],
        ["TB01/a", "AH02/a"],
        ["biceps_S1/a", "biceps_S2/a"],
        ["Smith/Smith", "Jones/Jones"],
        ["Site_A/biceps/a", "Site_B/biceps/a"],
        ["JS/a", "AH/a", "MK/a"],
        ["AH/biceps/a", "TA/biceps/a"],
    ],
)
def test_several_people_are_refused(groups, files):
    with pytest.raises(EmgdlError, match=r"several people.*--one-person"):
        groups(files)
    assert len({group.name for group in groups(files, one_person=True)}) == len(files)


@pytest.mark.parametrize(
    ("folders", "names"),
    [
        ("paraspinal_L4 paraspinal_L5", "paraspinal L4; paraspinal L5"),
        ("paraspinal/L4 paraspinal/S1", "paraspinal L4; paraspinal S1"),
        ("R_C6_paraspinal R_L5_paraspinal", "right paraspinal C6; right paraspinal L5"),
        ("gastrocnemius_lat medial_gastrocnemius", "gastrocnemius lateral; gastrocnemius medial"),
        ("anterior_deltoid deltoid_posterior", "deltoid anterior; deltoid posterior"),
        ("BF_long_head BF_short_head", "biceps femoris long head; biceps femoris short head"),
        ("FDP_2 FDP_4", "flexor digitorum profundus digit 2; flexor digitorum profundus digit 4"),
        ("FDI_foot FDI_hand", "first dorsal interosseous foot; first dorsal interosseous hand"),
        ("biceps_li biceps_re", "left biceps; right biceps"),
        ("BB biceps", "biceps (1); biceps (2)"),
        ("deltoid left_biceps_Smith", "deltoid; left unnamed muscle"),
    ],
)
def test_two_folders_are_two_muscles(groups, folders, names):
    found = groups([f"{folder}/a" for folder in folders.split()])
    assert "; ".join(group.name for group in found) == names


@pytest.mark.slow
def test_a_muscle_that_cannot_be_judged_keeps_its_row_and_gives_the_cause(
    tmp_path, write_wfdb, cli
):
    signal = emgdl.simulate("myopathy", duration_s=2).signal
    write_wfdb(tmp_path / "p/biceps/a.hea", signal.clip(*np.quantile(signal, [0.07, 0.93])))
    write_wfdb(tmp_path / "p/soleus/a.hea", 0 * signal)
    write_wfdb(tmp_path / "p/triceps/a.hea", signal).with_suffix(".dat").unlink()
    with pytest.warns(UserWarning, match="triceps"):
        muscles = emgdl.examine(tmp_path / "p").muscles
    assert [muscle.finding for muscle in muscles] == [None] * 3
    for muscle, cause in zip(muscles, ["clipped", "flat", "could not be read"], strict=True):
        assert cause in muscle.opinion.reason
    for command in ("predict", "decompose"):
        assert cli(command, "p", "--patient", "--report", f"{command}.html")[0] == 2
        sheet = (tmp_path / f"{command}.html").read_text("utf-8").partition("</section>")[0]
        assert "heavily clipped" in sheet
        assert "a.hea could not be read" in sheet
        assert "missing from this result: 1 (a.hea in triceps)" in sheet


def test_a_biceps_called_deltoid_gets_no_finding_from_the_cloud(real):
    files = sorted(real.glob("emglab/N2001C02BB*.hea"))[-3:]
    recordings = [emgdl.read(file) for file in files]
    clouds = [cloud_of(one, marked_stretches(one, None, None)) for one in recordings]
    for needle in ("concentric", None):
        opinion = opinion_on([], clouds, Details("deltoid", needle=needle))
        assert opinion.cloud.uncovered
        assert not cloud_signs(opinion.cloud)


def test_the_units_come_from_the_stretches_that_the_network_used(real):
    (site,) = emgdl.examine(real / "emglab/N2001A03BB55.hea").muscles[0].sites
    assert any("clipped" in str(stretch.reason) for stretch in site.prediction.stretches)
    assert site.decomposition.stretches == site.prediction.stretches


def test_a_manifest_of_several_people_is_refused(groups, tmp_path):
    groups(["a", "b"])
    (tmp_path / "Jane Doe/manifest.csv").write_text("path,label,subject\na.hea,x,1\nb.hea,x,2\n")
    with pytest.raises(EmgdlError, match="several people"):
        groups([])


def test_several_folders_are_muscles_or_are_refused(groups):
    files = ["p1/biceps/a", "p1/deltoid/a", "p2/biceps/a"]
    assert len(groups(files, ["Jane Doe/p1/biceps", "Jane Doe/p1/deltoid"])) == 2
    with pytest.raises(EmgdlError, match="several people"):
        groups(files, ["Jane Doe/p1", "Jane Doe/p2"])
    with pytest.raises(EmgdlError, match="Leave out --muscle"):
        groups(files, ["Jane Doe/p1"], muscle="deltoid")


def test_headers_of_different_people_make_the_summary_uncertain():
    signal = emgdl.simulate("myopathy", duration_s=2).signal
    sites = [emgdl.Recording(signal, 8000, details=Details(age=age)) for age in (30, 61)]
    assert not emgdl.examine(sites[:1]).prediction.uncertain
    mixed = emgdl.examine(sites)
    assert mixed.prediction.uncertain
    assert "different age" in " ".join(mixed.warnings)
    assert mixed.details.age is None


@pytest.mark.slow
def test_a_patient_by_muscle(cli, tmp_path, write_wfdb):
    for muscle, label in {"left_biceps": "healthy", "right_deltoid": "myopathy"}.items():
        signal = emgdl.simulate(label, duration_s=3).signal
        write_wfdb(tmp_path / f"Jane Doe/{muscle}/a.hea", signal, comments="#age: 50\n")
    exam = emgdl.examine(tmp_path / "Jane Doe")
    assert [muscle.name for muscle in exam.muscles] == ["left biceps", "right deltoid"]
    assert exam.prediction.label == "myopathy"
    assert exam.details.age == 50
    table = exam.muscles[1].table()
    assert len(table) == len(exam.muscles[1].sites[0].decomposition.units) > 0
    assert "Doe" not in table.to_csv() + repr(exam)
    status, out, _ = cli("predict", "Jane Doe", "--patient", "--json", "--report", "r.html")
    assert status == 0
    patient = json.loads(out.splitlines()[-1])
    assert patient["probabilities"] == exam.prediction.probabilities
    assert [muscle["label"] for muscle in patient["muscles"]] == ["healthy", "myopathy"]
    assert "Doe" not in json.dumps(patient) + (tmp_path / "r.html").read_text("utf-8")


def test_a_file_of_an_unknown_format_is_unread_and_a_copy_is_named(tmp_path, write_wfdb):
    signal = emgdl.simulate("healthy", duration_s=2).signal
    for name in "ab":
        write_wfdb(tmp_path / f"p/biceps/{name}.hea", signal)
    for name in ("letters/referral.pdf", "supinator/a.bin"):
        (tmp_path / "p" / name).parent.mkdir()
        (tmp_path / "p" / name).write_bytes(b"0")
    exam = emgdl.examine(tmp_path / "p")
    assert [muscle.name for muscle in exam.muscles] == ["biceps", "unnamed muscle"]
    assert exam.prediction.label == "healthy"
    assert exam.prediction.uncertain
    assert "missing from this result: 1" in " ".join(exam.warnings)
    assert "hold the same signal" in " ".join(exam.muscles[0].notes)


def test_cut_scaled_and_resampled_copies_count_once():
    signal, other = (emgdl.simulate("healthy", site=k, duration_s=4).signal for k in (0, 1))
    signals = [signal[5000:], signal, -2 * signal, other, np.zeros(80), np.zeros(80)]
    recordings = [emgdl.Recording(x, 8000) for x in signals]
    recordings.append(emgdl.Recording(signal[::2], 4000))
    assert same_signals(recordings) == [[1, 2, 0, 6], [3], [4], [5]]


def test_copies_add_no_units_and_no_certainty():
    recording = emgdl.Recording(emgdl.simulate("healthy", duration_s=2).signal, 8000)
    once, thrice = (emgdl.examine([recording] * count) for count in (1, 3))
    assert once.prediction.label == "healthy"
    assert thrice.muscles[0].opinion.reason == once.muscles[0].opinion.reason
    assert thrice.prediction.possible == once.prediction.possible
    predictor = emgdl.load()
    pooled = predictor.pool(predictor.predict_all([recording] * 3))
    assert pooled.limits == once.prediction.limits
    assert "2 of 3 recordings were copies" in " ".join(pooled.warnings)


def test_a_header_of_another_muscle_or_level_puts_the_row_in_doubt(groups):
    files = {"biceps/a": "", "biceps/b": "#muscle: deltoid\n"}
    biceps, paraspinal = groups(files | {"paraspinal_L5/a": "#muscle: paraspinal L4\n"})
    assert biceps.name == "biceps (muscle in doubt)"
    assert biceps.warnings[0].endswith("This concerns b.hea.")
    assert paraspinal.name == "paraspinal L5 (muscle in doubt)"


def test_an_unread_file_leaves_no_sure_healthy(cli, tmp_path, write_wfdb):
    write_wfdb(tmp_path / "a.hea", emgdl.simulate("healthy", duration_s=2).signal)
    status, out, _ = cli("predict", "a.hea", "missing.hea", "--patient")
    assert status == 2
    assert "could not be read" in out
    assert "healthy (uncertain)" in next(line for line in out.splitlines() if "(patient)" in line)


@pytest.mark.slow
def test_a_laboratorys_limits_are_saved_and_used(cli, tmp_path, write_wfdb, monkeypatch):
    for person in range(3):
        signal = emgdl.simulate("healthy", subject=person, duration_s=2).signal
        write_wfdb(tmp_path / f"lab/Doe{person}/triceps/a.hea", signal)
    monkeypatch.setattr("emgdl.examination.laboratory.counted", lambda units: units * 20)
    status, out, _ = cli("normals", "lab", "-o", "lab.json", "--needle", "monopolar")
    assert status == 0
    origin = "3 healthy people (triceps, monopolar needle; your laboratory)"
    assert f"Limits for the units: {origin}" in out
    assert "Doe" not in (tmp_path / "lab.json").read_text("utf-8")
    normals = emgdl.Normals.load(tmp_path / "lab.json")
    assert (normals.muscles, normals.needles) == (("triceps",), ("monopolar",))
    assert opinion_on([], [], Details("biceps"), normals).unit_limits.source == "emglab"
    _, out, _ = cli("decompose", "lab/Doe0/triceps/a.hea", "--normals", "lab.json")
    assert f"The units' limits: {origin}" in out
    other = emgdl.read(tmp_path / "lab/Doe0/triceps/a.hea", muscle="biceps", needle="concentric")
    warnings = " ".join(emgdl.load(normals=normals).predict(other).warnings)
    assert "from the triceps, but this is the biceps" in warnings
    assert "not a concentric one" in warnings


def test_damaged_limits_are_refused(tmp_path):
    normals = emgdl.Normals(3, 3, {}, {})
    replace(normals, limits=built_in_limits()).save(tmp_path / "lab.json")
    assert emgdl.Normals.load(tmp_path / "lab.json").limits == built_in_limits()
    content = json.loads((tmp_path / "lab.json").read_text("utf-8"))
    content["limits"]["clouds"][0]["low_mv"].pop()
    (tmp_path / "lab.json").write_text(json.dumps(content), "utf-8")
    with pytest.raises(EmgdlError, match=r"wrong value at limits\.clouds\.0"):
        emgdl.Normals.load(tmp_path / "lab.json")
