"""What a plain table may not be taken for."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

import emgdl
from emgdl import EmgdlError

RNG = np.random.default_rng(0)
MV = RNG.normal(0, 0.1, 2000).round(4)
T = np.arange(2000) / 4000
UV = (1000 * MV).round(1)
GIVEN = {"fs": 4000, "unit": "mV"}
MOMENTS = [datetime(2024, 5, 1, 23, 59, 59, 900000) + timedelta(seconds=t) for t in T]


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "r.csv").write_text(content, "utf-8")
        return emgdl.read(tmp_path / "r.csv", **options)

    return read


@pytest.mark.parametrize("name", ["T. anterior", "Abd dig min", "Time", "Vastus lat s"])
def test_a_name_does_not_make_a_column_time(read, name):
    content = f"Time (s),Soleus,{name}\n" + rows("{},{},{}", T, -MV, MV)
    with pytest.raises(EmgdlError, match="several channels"):
        read(content, unit="mV")
    assert_allclose(read(content, unit="mV", channel=name).signal, MV, atol=1e-7)


@pytest.mark.parametrize(
    "form",
    [
        "{:%Y-%m-%dT%H:%M:%S.%f}Z,{}",
        '"{:%Y-%m-%d %H:%M:%S.%f}+02:00",{}',
        "{:%H:%M:%S.%f},{}",
        "'[{:%H:%M:%S.%f %d/%m/%Y}]',{}",
    ],
)
def test_clock_times_give_a_rate_across_midnight(read, form):
    recording = read("time,EMG (mV)\n" + rows(form, MOMENTS, MV))
    assert recording.fs == 4000
    assert recording.warnings == ()
    assert_allclose(recording.signal, MV, atol=1e-7)


def test_a_stated_interval_overrides_the_guess_of_ms(read):
    body = "time,EMG (mV)\n" + rows("{:.2f},{}", 80 * T, MV)
    assert read(body).fs == 50000
    assert read("Sample interval: 0.02 s\n" + body).fs == 50
    counted = "'sample interval','EMG'\n'0.00025 sec','mV'\n" + rows("{},{}", range(2000), MV)
    assert read(counted).fs == 4000


@pytest.mark.parametrize(
    "times",
    [
        1.01 * T + RNG.uniform(0, 1e-4, 2000),
        np.cumsum(RNG.exponential(1 / 4000, 2000)),
        T // 0.0156 * 0.0156,
        T // 0.008 * 0.008 + T % 0.008 / 100,
    ],
    ids=["jitter", "no rhythm", "coarse", "bursts"],
)
def test_the_option_overrides_a_computers_clock(read, times):
    recording = read("time (s),EMG\n" + rows("{:.7f},{}", times, MV), **GIVEN)
    assert recording.fs == 4000
    assert len(recording.warnings) == 1
    assert_allclose(recording.signal, MV, atol=1e-7)


def test_times_without_a_unit_are_overridden_with_a_warning(read):
    recording = read(rows("{},{}", T, MV), fs=8000, unit="mV")
    assert recording.fs == 8000
    assert "suggest 4000 Hz" in recording.warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        "EMG\n2000\n" + rows("{}", UV),
        "EMG\n" + rows("{}", UV) + "N\n2000\n",
        "force,EMG\n2000,2000\n" + rows("{},{}", -UV, UV),
        "time,EMG\n,2000\n" + rows("{},{}", T, UV),
        "X,EMG,Start,Increment\nSequence,uV,0,2.5e-4\n" + rows("{},{},", range(2000), UV),
    ],
    ids=range(5),
)
def test_a_row_of_counts_is_neither_a_sample_nor_bridged(read, content):
    assert_allclose(read(content, fs=4000, unit="uV").signal, MV, atol=1e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (2 * ("Biceps\n" + rows("{}", MV)), "second header at line 2002"),
        (2 * ("# Biceps\n" + rows("{}", MV)), "second header"),
        (rows("{}", MV) + "Sweep 2\n" + rows("{}", MV), "second header"),
        ("t,EMG\n" + rows("{},{}", T, MV) + "a,bb\n" + rows("{},{}", T + 0.5, MV), "second header"),
        (rows("{},{}", [*T[:1250], *[""] * 750], MV), "750 rows without a time"),
        (rows("{},{}", T, MV) + "1e5,0\n", "damaged or missing"),
        (rows("{},{}", np.delete(T, np.s_[::10]), MV[:1800]), "damaged or missing"),
        (rows("{},{}", np.delete(T, np.s_[::4]), MV[:1500]), "damaged or missing"),
        (rows("{0},{1}\n{0},0", T, MV), "each time more than once"),
        (rows("{},{}", np.sort(RNG.uniform(0, 0.5, 2000)) + 9 * (T > 0.2), MV), "pause"),
    ],
    ids=range(10),
)
def test_no_option_makes_these_one_signal(read, content, cause):
    with pytest.raises(EmgdlError, match=cause):
        read(content, **GIVEN)


@pytest.mark.parametrize(
    ("label", "codec"),
    [("норма", "cp1251"), ("正常", "cp932"), ("正常", "gbk"), ("正常", "cp950"), ("정상", "cp949")],
)
def test_a_manifest_in_another_code_page_is_refused(tmp_path, label, codec):
    (tmp_path / "manifest.csv").write_bytes(f"path,label\na.hea,{label}\n".encode(codec))
    with pytest.raises(EmgdlError, match=r"line 2, is in another encoding.*CSV UTF-8"):
        emgdl.data.Folder(root=tmp_path).records()


@pytest.mark.parametrize("title", ["", "EMG of the biceps\n"])
@pytest.mark.parametrize("offset", [0, 512])
def test_two_integer_columns_are_not_taken_for_decimals(read, title, offset):
    left = UV.astype(int) + offset
    right = RNG.integers(100, 1000, len(UV))
    content = title + rows("{},{}", left, right)
    with pytest.raises(EmgdlError, match=r"--channel 0 .* --channel decimal"):
        read(content, fs=4000, unit="uV")
    decimals = left + np.where(left < 0, -right, right) / 1000
    for channel, uv in [(0, left), (1, right), ("decimal", decimals)]:
        signal = read(content, fs=4000, unit="uV", channel=channel).signal
        assert_allclose(signal, uv / 1000, atol=1e-6)


def test_an_index_or_a_header_settles_what_a_comma_is(read):
    counts = RNG.integers(100, 1000, 2000)
    for content, uv in [
        (rows("{},{}", range(2000), counts), counts),
        (rows("{},{}", -counts, range(2000)), -counts),
        ("force,EMG\n" + rows("{},{}", -counts, counts), counts),
        ("EMG (uV)\n" + rows("{},5", counts), counts + 0.5),
    ]:
        assert_allclose(read(content, fs=4000, unit="uV").signal, uv / 1000, atol=1e-6)
