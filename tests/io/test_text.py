import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import emgdl
from emgdl import EmgdlError
from emgdl.io.text import reader

MV = np.random.default_rng(0).normal(0, 0.1, 400).round(4)
T = np.arange(len(MV)) / 4000


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


PAIRS = rows("{},{}", T, MV)
CLEAN = "time (s),EMG (mV)\n" + PAIRS
UV = (MV * 1000).round(1)
INDEX = range(len(MV))


@pytest.fixture
def read(tmp_path):
    def read(content, name="r.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return emgdl.read(tmp_path / name, **options)

    return read


SELF_DESCRIBING = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", "   ").replace(".", ","),
    "one space": CLEAN.replace(",", " "),
    "bars": CLEAN.replace(",", " | "),
    "comma and space": CLEAN.replace(",", ", "),
    "quoted decimal commas": '"t (s)","EMG (mV)"\n'
    + rows('"{}" "{}"', T, MV).replace(".", ",").replace(" ", ","),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "titles": "Patient 7, 2024\n12,5\nsep=,\n\n" + CLEAN,
    "comments": "# made by savetxt\n# time_s emg_mV\n" + rows("{:.18e} {:.18e}", T, MV) + "# end\n",
    "upper case": CLEAN.upper(),
    "volts": "t [s],EMG [V]\n" + rows("{},{}", T, MV / 1000),
    "ms": "time_ms,emg_uV\n" + rows("{},{}", T * 1000, UV),
    "rounded to 0.1 ms": "time (s),EMG (mV)\n" + rows("{:.4f},{}", T + 7, MV),
    "rounded to 1 ms": "time (ms),EMG (mV)\n" + rows("{:.0f},{}", T * 1000, MV),
    "units row": "'Elapsed time','EMG'\n'seconds','mV'\n" + PAIRS,
    "index": ",time,EMG (mV)\n" + rows("{},{},{}", INDEX, T, MV),
    "R row names": '"time" "emg_mV"\n' + rows('"{}" {} {}', INDEX, T, MV),
    "signal first": "EMG (mV),time (s)\n" + rows("{},{}", MV, T),
    "other columns": "time,force (N),EMG (mV),note\n" + rows("{},{},{},a b", T, MV[::-1], MV),
    "stated rate": "Sampling rate: 4 kHz\nEMG (µV)\n" + rows("{}", UV),
    "a rate with an exponent": "fs = 4.000000e+03\nEMG (mV)\n" + rows("{}", MV),
    "a rate in kS/s": "Range: FS 10 mV\nExaminer: FS\n2024-03-01\nSample rate: 4 kS/s\nEMG (mV)\n"
    + rows("{}", MV),
    "a rate in cells": "Sampling rate,4,kHz\nEMG (mV)\n" + rows("{}", MV),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "semicolons at the ends": CLEAN.replace("\n", ";\n"),
    "whole rows in quotes": rows('"{}"', CLEAN.splitlines()),
    "a muscle named like time": CLEAN.replace("EMG", "Temporalis"),
    "a numbered channel": CLEAN.replace("EMG (mV)", "Ch1 mV"),
    "a foreign unit of time": CLEAN.replace("time (s)", "Elapsed (seg)"),
    "LabChart": "ChannelTitle=\tForce\tEMG\nUnitName=\tV\tmV\nRange=\t10.000 V\t2.000 mV\n"
    + rows("{}\t{}\t{}", T, MV[::-1], MV),
    "unicode minus": CLEAN.replace("-", "−"),
    "full width": CLEAN.translate({ord(c): ord(c) + 0xFEE0 for c in "0123456789.-()"}),
    "fortran": "t(s) emg(mV)\n" + rows("{:.6E} {:.6E}", T, MV).replace("E", "D"),
} | {
    encoding: ("Zeit (s);EMG (µV)\n" + rows("{};{}", T, UV)).encode(encoding)
    for encoding in (
        "utf-8",
        "utf-8-sig",
        "utf-16",
        "utf-16-le",
        "utf-16-be",
        "utf-32",
        "cp1252",
        "cp850",
        "mac-roman",
    )
}


@pytest.mark.parametrize("form", SELF_DESCRIBING)
def test_forms_that_need_no_options(read, form):
    recording = read(SELF_DESCRIBING[form], name="R.TXT")
    assert recording.fs == 4000
    assert recording.warnings == ()
    assert_allclose(recording.signal, MV, atol=1e-7)


BARE = {
    "one column": rows("{}", MV),
    "decimal commas": rows("{}", MV).replace(".", ","),
    "decimal commas under a name": "EMG\n" + rows("{}", MV).replace(".", ","),
    "an empty cell among the titles": 'Report\n""\nEMG\n' + rows("{}", MV),
    "an index": rows("{},{}", INDEX, MV),
    "pandas": ",0\n" + rows("{},{}", INDEX, MV),
    "one line": " ".join(f"{v:10.4f}" for v in MV),
    "one line of commas": ",".join(map(str, MV)) + ",\n",
    "one line of decimal commas": ";".join(map(str, MV)).replace(".", ","),
    "one line of spaced decimal commas": " ".join(map(str, MV)).replace(".", ","),
    "a list": str(MV.tolist()),
    "frames": "Frame,Biceps\n" + rows("{},{}", np.arange(400) // 10, MV),
    "every other sample": "Sample,Biceps\n" + rows("{},{}", np.arange(400) * 2, MV),
    "two stated rates": "Force sampling rate: 1000 Hz\nEMG sampling rate: 4000 Hz\n"
    + rows("{}", MV),
    "one named line": "title\nEMG," + ",".join(map(str, MV)),
}


@pytest.mark.parametrize("form", BARE)
def test_forms_that_need_rate_and_unit(read, form, monkeypatch):
    monkeypatch.setattr(reader, "CHUNK", 100)
    assert_allclose(read(BARE[form], fs=4000, unit="mV").signal, MV, atol=1e-7)
    with pytest.raises(EmgdlError, match=r"r\.csv .*--fs"):
        read(BARE[form], unit="mV")
    with pytest.raises(EmgdlError, match=r"r\.csv .*--unit"):
        read(BARE[form], fs=4000)


def test_a_very_long_line(read):
    values = np.tile(MV, 20)
    assert_allclose(read("\t".join(map(str, values)), fs=4000, unit="mV").signal, values, atol=1e-7)


def test_a_character_at_the_end_of_the_head_does_not_change_the_encoding(read):
    values = -np.abs(np.tile(MV, 20)) - 1
    for padding in range(10):
        content = "#" * padding + "\n" + rows("{:.4f}", values).replace("-", "−")
        assert_allclose(read(content, fs=4000, unit="mV").signal, values, atol=1e-6)


def test_only_a_bare_pair_is_taken_as_millivolts(read):
    assert "taken as mV" in read(PAIRS).warnings[0]
    assert_allclose(read(PAIRS, unit="V").signal, MV * 1000, rtol=1e-6)
    for header in ("time,emg\n", "time,EMG (counts)\n", "time,EMG (?V)\n", "gain 200 uV/div\n"):
        with pytest.raises(EmgdlError, match="--unit"):
            read(header + PAIRS)


@pytest.mark.parametrize("fs", [1000, 23437.5, 32768, 50000])
def test_rates_come_out_exact(read, fs):
    values = np.tile(MV, 50)
    assert read("t,emg_mv\n" + rows("{:.6f},{}", np.arange(len(values)) / fs, values)).fs == fs


def test_times_without_a_unit_may_be_milliseconds(read):
    recording = read("time,EMG (mV)\n" + rows("{},{}", T * 1000, MV))
    assert recording.fs == 4000
    assert "taken as ms" in recording.warnings[0]


def test_an_implausible_amplitude_names_the_unit(read):
    assert "unit V" in read(rows("{}", MV), fs=4000, unit="V").warnings[0]


def test_damage_is_bridged_on_the_time_base(read):
    lines = CLEAN.encode().split(b"\n")
    lines[11] += b"\xdc0.08"
    lines[21] = lines[21].split(b",")[0] + b","
    lines[31] = b"garbage"
    del lines[41:44]
    recording = read(b"\n".join(lines))
    sound = np.delete(INDEX, [10, 20, 30, 40, 41, 42])
    assert_allclose(recording.signal, np.interp(INDEX, sound, MV[sound]), atol=1e-7)
    assert recording.warnings == (
        "6 damaged or missing samples were bridged: lines 12, 22, 32, 42.",
    )


@pytest.mark.parametrize("cell", ["NaN", '""', "#N/A", "x", "inf"])
def test_a_missing_cell_in_one_column_keeps_its_place(read, cell):
    recording = read(rows("{}", [*MV[:9], cell, *MV[10:]]), fs=4000, unit="mV")
    assert_allclose(recording.signal[10:], MV[10:], atol=1e-7)
    assert "line 10" in recording.warnings[0]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "is empty"),
        ("name,age\nAnn,old\n", {}, "no numbers"),
        (bytes(range(256)) * 9, {}, "binary"),
        (CLEAN, {"fs": 8000}, "contradicts fs"),
        (CLEAN, {"unit": "uV"}, "contradicts unit"),
        ("fs = 8000 Hz\n" + CLEAN, {}, "states 8000 Hz"),
        (CLEAN + PAIRS, {}, "backwards at line 402"),
        (CLEAN + rows("{},{}", T + 9, MV), {}, "damaged or missing"),
        (rows("{},{}", T**1.5, MV), {}, "unevenly|missing"),
        (rows("{},{}", T, np.where(np.arange(400) % 9, MV, np.nan)), {}, r"11\.\d% of its samples"),
        (
            "t,left (mV),right (mV)\n" + rows("{},{},{}", T, MV, MV),
            {},
            r"0 \(left \(mV\)\), 1 \(right",
        ),
        (rows("{:,.0f}", MV * 5000), {"fs": 4000, "unit": "uV"}, "thousands"),
        (rows("{}\t{:,.0f}", T, MV * 50000), {"unit": "uV"}, "thousands"),
        ("t,channel,emg_mV\n" + rows("{0},a,{1}\n{0},b,0", T * 4, MV), {}, "interleaves"),
        ("t,biceps (mV),EMG trigger\n" + rows("{},{},0", T, MV), {}, "several channels"),
        (rows("{0},{1}\n{0},0", T, MV), {}, "each time more than once"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals_name_the_file_and_the_cause(read, content, options, cause):
    with pytest.raises(EmgdlError, match=rf"r\.csv .*({cause})"):
        read(content, **options)


@pytest.mark.parametrize("channel", ["right", "RIGHT (mV)", 1, "1"])
def test_choosing_a_channel(read, channel):
    content = "t,left (mV),right (mV)\n" + rows("{},{},{}", T, -MV, MV)
    assert_allclose(read(content, channel=channel).signal, MV, atol=1e-7)


PIECES = [
    b"1",
    b"0.5",
    b"-2e3",
    b"1e999",
    b",",
    b";",
    b" ",
    b"\t",
    b"\n",
    b"\r",
    b'"',
    b"#",
    b"nan",
    b"time",
    b"(mV)",
    b"\xff\xfe",
    b"\0",
]


@settings(max_examples=400)
@given(
    noise=st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=60).map(b"".join),
    keep=st.tuples(st.integers(0, 300), st.integers(0, 300)),
    options=st.sampled_from(
        [{}, {"fs": 4000, "unit": "mV"}, {"fs": 4000, "unit": "mV", "channel": 0}]
    ),
)
def test_any_bytes_give_a_finite_signal_or_an_emgdl_error(tmp_path_factory, noise, keep, options):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(CLEAN.encode()[: keep[0]] + noise + CLEAN.encode()[keep[0] :][: keep[1]])
    try:
        outcome = np.isfinite(emgdl.read(path, **options).signal).all()
    except EmgdlError as error:
        outcome = error.__cause__ is None  # not through the catch-all for libraries' errors
    assert outcome


@pytest.mark.parametrize("name", ["emg_healthy.txt", "emg_myopathy.txt", "emg_myopathy.csv"])
def test_real_text_agrees_with_wfdb(real, name):
    text = emgdl.read(real / "forms" / name)
    original = emgdl.read(real / "emgdb" / name[:-4])
    assert text.fs == 4000
    signal = text.signal
    if "myopathy" in name:  # the .dat closes up two gaps
        signal = np.delete(signal, [22043, *range(67986, 67986 + 77)])
    assert len(signal) == len(original.signal)
    assert np.count_nonzero(np.abs(signal - original.signal) > 1.5e-4) <= 2


def test_a_damaged_first_row_is_not_taken_for_the_header(read):
    recording = read(CLEAN.replace(f"0.0,{MV[0]}", "0.0,0.1?", 1))
    assert_allclose(recording.signal[1:], MV[1:], atol=1e-7)
    assert recording.warnings == ("1 damaged or missing samples were bridged: line 2.",)


@pytest.mark.parametrize(("cell", "gap"), [("NaN", range(850, 999)), ("", range(1100))])
def test_a_dropout_does_not_put_another_column_in_the_place_of_the_emg(read, cell, gap):
    values = np.tile(MV, 60)
    emg = [cell if i in gap else value for i, value in enumerate(values)]
    table = rows("{:.6f},{},{}", np.arange(len(values)) / 20000, emg, -values)
    recording = read("time (s),EMG (mV),force (mV)\n" + table)
    assert_allclose(recording.signal[1100:], values[1100:], atol=1e-7)
    assert f"{len(gap):,} damaged or missing" in recording.warnings[0]


@pytest.mark.parametrize(
    ("form", "values"), [("{:,.1f}", MV * 10000), ("{:g}", (MV * 400).round() * 2.5)]
)
def test_grouped_thousands_and_coarse_steps_that_are_unambiguous(read, form, values):
    assert_allclose(read(rows(form, values), fs=4000, unit="uV").signal, values / 1000, atol=1e-6)


def test_a_count_above_or_below_the_signal_is_not_a_sample(read):
    recording = read(rows("{}", ["EMG", 400, *MV, "N", 400]), fs=4000, unit="mV")
    assert_allclose(recording.signal, MV, atol=1e-7)
    assert "lines 2, 403, 404" in recording.warnings[0]


def test_an_implausible_rate_gets_a_warning(read):
    assert "4 Hz is implausible" in read(rows("{}", MV), fs=4, unit="mV").warnings[0]
