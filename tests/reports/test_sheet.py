"""The sheet, and editing units on the page, in headless Chromium and against Python."""

import pickle
import re
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

import emgdl
from emgdl.examination.layout import Place
from emgdl.examination.limits import built_in_limits
from emgdl.examination.patient import examination_of, examine_sites
from emgdl.inference.caveats import MEASURE_NORMALS, note_on_older_weights
from emgdl.motor_units.measures import measure, measure_between, upsampled
from emgdl.notices import Notice, prefixed
from emgdl.recording.details import Details
from emgdl.reports.muscle_cells import cells_of
from emgdl.reports.prediction_page import examination_report, prediction_report
from emgdl.reports.wording import for_page

FS = 8000
MS = np.arange(-200, 201) * 1000 / FS
CELLS = """() => Object.fromEntries([...document.querySelectorAll('[data-of="0"] [data-cell]')]
    .map(cell => [cell.dataset.cell, cell.textContent]))"""


@pytest.fixture(scope="module")
def predictor():
    return emgdl.load()


@pytest.fixture(scope="module")
def site(predictor):
    """A healthy call, and 24 units of which each has the normal mean duration and amplitude."""
    signal = emgdl.simulate("neuropathy", duration_s=3).signal
    details = Details("biceps", "left", "concentric", 41, "female")
    recording = emgdl.Recording(signal, FS, "Doe Jane/=a.csv", details=details)
    (site,) = examine_sites(predictor, [recording])
    normal = built_in_limits().units[0].measures
    rng = np.random.default_rng(0)
    units = []
    for _ in range(24):
        wave = np.sin(MS * rng.uniform(0.8, 3) + rng.uniform(0, 6)) * np.exp(-((MS / 3) ** 2))
        wave *= normal["amplitude_mv"].mean / np.ptp(wave)
        measures = asdict(measure(wave, FS, rng.normal(0, 0.008, len(MS))))
        unit = replace(site.decomposition.units[0], potential=wave, **measures)
        half_ms = normal["duration_ms"].mean / 2
        units.append(moved(unit, -half_ms, half_ms))
    shares = {"healthy": 0.98, "myopathy": 0.01, "neuropathy": 0.01}
    call = replace(site.prediction, label="healthy", probabilities=shares, unfamiliar=False)
    return with_units(replace(site, prediction=call, cloud=site.cloud[:5]), units)


def moved(unit, onset_ms, end_ms):
    wave = upsampled(unit.potential, FS)
    onset, end = (wave.middle + round(ms / wave.step_ms) for ms in (onset_ms, end_ms))
    return replace(unit, **asdict(measure_between(wave, onset, end, unit.noise_mv)))


def with_units(site, units):
    return replace(site, decomposition=replace(site.decomposition, units=units, dense=False))


def examined(predictor, *sites):
    return examination_of(predictor, sites, [Place()] * len(sites))


def set_marks(page, marks):
    page.evaluate(
        """marks => marks.forEach((pair, k) => pair.forEach((ms, side) => {
            const input = document.querySelectorAll("[data-mark]")[2 * k + side];
            input.value = ms;
            input.dispatchEvent(new Event("change"));
        }))""",
        marks,
    )


def saved(page, button):
    with page.expect_download() as download:
        page.get_by_text(button).click()
    return pd.read_csv(download.value.path())


@pytest.mark.parametrize(
    ("marks", "left_out", "finding"),
    [
        ([[-1.5, 1.5]] * 24, [], "myopathic"),
        ([[-12, 14]] * 24, [3], "neurogenic"),
        ([[-0.75, 0.75]] * 3, [], "myopathic"),
        ([[-0.75, 0.75]] * 3 + [[-20, 20]] * 3, [], None),
        ([[-0.5, 0.5], [-3, 7]], [5, 6], "normal"),
        ([], [0, 1, 2, 3, 4], None),
    ],
)
def test_edits_give_what_python_gives(opened, predictor, site, marks, left_out, finding):
    page = opened(examination_report(predictor, examined(predictor, site)))
    before = page.evaluate(CELLS)
    assert before["finding"] == "normal"
    assert page.locator("#edited").is_hidden()
    set_marks(page, marks)
    for index in left_out:
        page.locator(".measures [type=checkbox]").nth(index).uncheck()

    units = list(site.decomposition.units)
    units[: len(marks)] = [moved(unit, *pair) for unit, pair in zip(units, marks, strict=False)]
    kept = [unit for index, unit in enumerate(units) if index not in left_out]
    muscle = examined(predictor, with_units(site, kept)).muscles[0]
    assert muscle.finding == finding
    assert page.evaluate(CELLS).items() <= cells_of(muscle.opinion).items()
    assert page.locator(".contradiction").is_visible() == muscle.contradicts
    assert page.locator("#scatter .unit").count() == len(muscle.opinion.units)
    assert f"Units left out: {len(left_out)}." in page.locator("#edited").inner_text()
    table = saved(page, "Save units")
    assert list(np.flatnonzero(table["left_out"])) == left_out
    for name in units[0].measures():
        assert list(table[name]) == pytest.approx([getattr(u, name) for u in units], abs=1e-3), name
    assert saved(page, "Save means")["reason"][0] == muscle.opinion.reason

    page.get_by_text("Undo all edits").click()
    assert page.evaluate(CELLS) == before
    assert page.locator("#edited").is_hidden()


def test_a_mark_can_be_dragged_and_saved_names_stay_text(opened, predictor, site):
    page = opened(examination_report(predictor, examined(predictor, site)))
    unit = site.decomposition.units[0]
    panel = page.locator(".potentials canvas").first
    width = panel.bounding_box()["width"]
    panel.hover(position={"x": width * (0.5 + unit.end_ms / 40), "y": 60})
    page.mouse.down()
    panel.hover(position={"x": width * (0.5 + 12 / 40), "y": 60})
    page.mouse.up()
    row = saved(page, "Save units").iloc[0]
    assert row["end_ms"] == pytest.approx(12, abs=0.4)
    assert row["onset_ms"] == pytest.approx(unit.onset_ms)
    assert row["site"] == "'=a.csv"
    assert page.locator("[data-measure=duration_ms]").first.inner_text() == f"{row.duration_ms:.1f}"


def test_the_sheet_of_many_muscles_prints_whole_on_one_page(opened, predictor, site):
    sites = []
    for k in range(12):
        details = replace(site.recording.details, muscle=f"muscle {k}")
        one = with_units(site, site.decomposition.units[:2])
        sites.append(replace(one, recording=replace(site.recording, details=details)))
    page = opened(examination_report(predictor, examined(predictor, *sites)))
    page.set_viewport_size({"width": 703, "height": 1000})  # A4 without its margins
    page.emulate_media(media="print")
    clipped = "all => all.filter(each => each.scrollWidth > each.clientWidth + 1).length"
    assert page.locator(".scroll, html").evaluate_all(clipped) == 0
    page.add_style_tag(content="body > :not(.sheet) { display: none }")
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True))) == 1


def test_a_contradiction_comes_first_and_once(opened, predictor, site):
    short = with_units(site, [moved(unit, -1.5, 1.5) for unit in site.decomposition.units])
    text = opened(examination_report(predictor, examined(predictor, short))).inner_text("body")
    assert text.index("contradict the network") < text.index("Summary: healthy (uncertain)")
    assert "the network says" not in text
    assert "41 years, female" in text
    assert f"emgdl {emgdl.__version__}" in text
    assert predictor.version in text


def test_files_are_judged_by_themselves_without_their_folders(predictor, site):
    half = with_units(site, site.decomposition.units[:12])
    html = prediction_report(predictor, [half, half])
    assert html.count("Too few units for a finding: 12 of") == 2
    assert "Summary" not in html
    assert "Jane" not in html
    assert "lab.json" not in html
    assert html.count("not a medical device") == 1


@pytest.mark.parametrize(
    ("message", "ending"),
    [
        (MEASURE_NORMALS, "would make the call more reliable."),
        (note_on_older_weights("lab_aware"), "so that model made the call."),
        (prefixed("left biceps: ", Notice("file", "It is in mV.", "Pass --unit.")), "It is in mV."),
    ],
)
def test_a_warning_keeps_its_fact_and_loses_its_command(message, ending):
    assert for_page(message).endswith(ending)
    assert for_page(pickle.loads(pickle.dumps(message))).endswith(ending)
    assert message.endswith(message.remedy)


def test_every_warning_has_a_kind_and_a_page_gets_no_command(tmp_path, write_wfdb):
    signal = emgdl.simulate("healthy", duration_s=2).signal
    file = write_wfdb(tmp_path / "r.hea", signal, gain="10")  # an assumed and implausible unit
    warnings = [*emgdl.examine(file).warnings, *emgdl.load().predict(file).warnings]
    assert {warning.kind for warning in warnings} >= {"file", "model", "normals"}
    assert "--" in " ".join(warnings)
    assert "--" not in " ".join(map(for_page, warnings))
