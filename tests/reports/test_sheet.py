"""The sheet, and editing units on the page, in headless browsers and against Python."""

import pickle
import re
import shutil
import zlib
from dataclasses import asdict, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import emgdl
from emgdl.examination.edits import Edits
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
@pytest.mark.release
def test_edits_give_what_python_gives(opened, saved, predictor, site, marks, left_out, finding):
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
    table = pd.read_csv(saved(page, "Save units"))
    assert list(np.flatnonzero(table["left_out"])) == left_out
    for name in units[0].measures():
        assert list(table[name]) == pytest.approx([getattr(u, name) for u in units], abs=1e-3), name
    means = pd.read_csv(saved(page, "Save means")).iloc[0]
    assert means["reason"] == muscle.opinion.reason
    assert means["uncertain"] == muscle.prediction.uncertain
    assert ("uncertain" in page.inner_text(".call")) == muscle.prediction.uncertain
    assert page.locator("#out-of-date").is_visible() == (finding != "normal")
    assert page.locator("#abnormal").is_visible() == (finding in ("myopathic", "neurogenic"))

    page.get_by_text("Undo all edits").click()  # the question is dismissed
    assert page.locator("#edited").is_visible()
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_text("Undo all edits").click()
    assert page.evaluate(CELLS) == before
    assert page.locator("#edited").is_hidden()


@pytest.mark.release
def test_a_mark_can_be_dragged_and_saved_names_stay_text(opened, saved, predictor, site):
    page = opened(examination_report(predictor, examined(predictor, site)))
    unit = site.decomposition.units[0]
    panel = page.locator(".potentials canvas").first
    width = panel.bounding_box()["width"]
    panel.hover(position={"x": width * (0.5 + unit.end_ms / 40), "y": 60})
    page.mouse.down()
    panel.hover(position={"x": width * (0.5 + 12 / 40), "y": 60})
    page.mouse.up()
    row = pd.read_csv(saved(page, "Save units")).iloc[0]
    assert row["end_ms"] == pytest.approx(12, abs=0.4)
    assert row["onset_ms"] == pytest.approx(unit.onset_ms)
    assert row["site"] == "'=a.csv"
    assert page.locator("[data-measure=duration_ms]").first.inner_text() == f"{row.duration_ms:.1f}"


@pytest.mark.release
def test_a_slip_moves_no_mark_but_picks_the_unit_and_one_unit_can_be_reset(
    opened, saved, predictor, site
):
    page = opened(examination_report(predictor, examined(predictor, site)))
    panel = page.locator(".potentials canvas").first
    x = panel.bounding_box()["width"] * (0.5 + site.decomposition.units[0].end_ms / 40)
    picture = "canvas => canvas.toDataURL()"
    before = page.locator(".trace").evaluate(picture)
    panel.hover(position={"x": x + 3, "y": 60})
    page.mouse.down()
    panel.hover(position={"x": x + 4, "y": 60})
    page.mouse.up()
    assert page.locator("#edited").is_hidden()
    assert page.locator("tr.picked").count() == 1
    assert page.locator(".trace").evaluate(picture) != before
    set_marks(page, [[-1, 1], [-2, 2]])
    page.get_by_text("Reset").first.click()
    assert list(np.flatnonzero(pd.read_csv(saved(page, "Save units"))["marks_moved"])) == [1]


@pytest.mark.release
def test_two_tabs_keep_each_others_edits(opened, saved, predictor, site):
    first = opened(examination_report(predictor, examined(predictor, site)))
    second = first.context.new_page()
    second.goto(first.url)
    first.locator(".measures [type=checkbox]").nth(0).uncheck()
    second.wait_for_function("!document.querySelector('.measures [type=checkbox]').checked")
    second.locator(".measures [type=checkbox]").nth(1).uncheck()
    second.reload()
    assert list(np.flatnonzero(pd.read_csv(saved(second, "Save units"))["left_out"])) == [0, 1]


@pytest.mark.release
def test_edits_survive_and_give_python_the_same_sheet(opened, saved, predictor, site, tmp_path):
    page = opened(examination_report(predictor, examined(predictor, site)))
    set_marks(page, [[-1.5, 1.5]] * 22)
    page.locator(".measures [type=checkbox]").nth(23).uncheck()
    edited = page.evaluate(CELLS)
    assert edited["finding"] == "myopathic"
    copy = page.content()
    page.reload()
    assert page.evaluate(CELLS) == edited
    edits = Edits.load(saved(page, "Save edits"))

    page.evaluate("localStorage.clear()")
    page = opened(copy)
    assert page.evaluate(CELLS) == edited
    assert page.locator(".potentials canvas").count() == 24

    reviewed = examination_of(predictor, [site], [Place()], edits=edits)
    assert reviewed.reviewed
    assert edited.items() <= cells_of(reviewed.muscles[0].opinion).items()
    page = opened(examination_report(predictor, reviewed))
    assert page.evaluate(CELLS) == edited
    assert "Reviewed. Units left out: 1. Units with moved marks: 22." in page.inner_text("#edited")
    assert page.locator("#out-of-date").is_hidden()

    other = replace(site, recording=replace(site.recording, signal=site.recording.signal[1:]))
    with pytest.raises(emgdl.EmgdlError, match="saved for other recordings"):
        examination_of(predictor, [other], [Place()], edits=edits)


def test_the_commands_take_the_pages_edits(opened, saved, cli, tmp_path, write_wfdb):
    write_wfdb(tmp_path / "p/biceps/a.hea", emgdl.simulate("healthy", duration_s=3).signal)
    cli("predict", "p", "--patient", "--report", "r.html")
    page = opened((tmp_path / "r.html").read_text("utf-8"))
    page.locator(".measures [type=checkbox]").first.uncheck()
    shutil.copy(saved(page, "Save edits"), tmp_path / "edits.json")
    reason = page.evaluate(CELLS)["reason"]
    assert (
        emgdl.examine(tmp_path / "p", edited=tmp_path / "edits.json").muscles[0].opinion.reason
        == reason
    )
    for command in ("predict", "decompose"):
        _, out, _ = cli(command, "p", "--patient", "--edited", "edits.json")
        assert reason in out
        assert "Reviewed" in out
    assert "Save edits" in cli("predict", "p", "--patient", "--edited", "r.html")[2]


@pytest.mark.release
def test_a_mean_outside_its_limit_never_reads_like_it(opened, predictor, site):
    limits = built_in_limits().units[0]
    for count in (24, 5):
        high = limits.for_count(count).measures["amplitude_mv"].high
        units = [replace(u, amplitude_mv=high + 2e-4) for u in site.decomposition.units[:count]]
        examination = examined(predictor, with_units(site, units))
        cells = cells_of(examination.muscles[0].opinion)
        mean, arrow = cells["amplitude_mv"].split()
        assert arrow == "↑"
        assert float(mean) > float(cells["amplitude_mv_normal"].split()[-1])
        page = opened(examination_report(predictor, examination))
        assert page.evaluate(CELLS).items() <= cells.items()


def as_printed(html):
    """Firefox cannot be told to show the print layout."""
    return html.replace("@media print", "@media all").replace("@media screen", "@media speech")


def pages_in(pdf):
    """Firefox compresses the list of its pages."""
    streams = re.findall(rb"/Type /ObjStm.*?stream\n(.*?)endstream", pdf, re.S)
    return len(re.findall(rb"/Type\s*/Page\b", b"".join([pdf, *map(zlib.decompress, streams)])))


TEXT_BOXES = """all => all.map(each => {
    const range = new Range();
    range.selectNodeContents(each);
    return range.getBoundingClientRect().toJSON();
})"""
SMALLEST_PT = """() => Math.min(...[...document.querySelectorAll("body *")]
    .filter(each => each.checkVisibility())
    .filter(each => [...each.childNodes].some(n => n.nodeType === 3 && n.data.trim()))
    .map(each => 0.75 * parseFloat(getComputedStyle(each).fontSize) * each.currentCSSZoom
        * (each.ownerSVGElement?.getScreenCTM().a ?? 1)))"""


@pytest.mark.parametrize(("paper", "width"), [("A4", 703), ("Letter", 725)])
@pytest.mark.release
def test_many_muscles_print_legibly_with_each_note_once(opened, predictor, site, paper, width):
    sites = []
    for k in range(12):
        details = replace(site.recording.details, muscle=f"muscle {k}")
        one = with_units(site, site.decomposition.units[:2])
        signal = emgdl.simulate("healthy", site=k, duration_s=3).signal
        sites.append(
            replace(one, recording=replace(site.recording, signal=signal, details=details))
        )
    ill = replace(
        site.prediction,
        label="myopathy",
        probabilities={"healthy": 0, "myopathy": 1, "neuropathy": 0},
    )
    sites[3] = replace(sites[3], prediction=ill)
    page = opened(as_printed(examination_report(predictor, examined(predictor, *sites))))
    assert page.inner_text("#abnormal") == "Abnormal: left muscle 3 (myopathy)."
    assert page.locator("tbody.abnormal").count() == 1
    assert page.inner_text(".sheet").count("limits for the units are from the biceps") == 1
    page.set_viewport_size({"width": width, "height": 1000})  # without the margins
    for cell, longest in {"[data-cell=finding]": "neurogenic", ".call": "neuropathy"}.items():
        page.locator(f".abnormal {cell}").evaluate("(e, text) => e.textContent = text", longest)
    clipped = "all => all.filter(each => each.scrollWidth > each.clientWidth + 1).length"
    assert page.locator(".scroll, html").evaluate_all(clipped) == 0
    assert page.evaluate(SMALLEST_PT) >= 8
    for ranges in (
        ".sheet tbody:nth-of-type(1) [data-cell$=_normal]",
        ".means [data-cell$=_normal]",
    ):
        boxes = page.locator(ranges).evaluate_all(TEXT_BOXES)[:5]
        assert min(after["left"] - before["right"] for before, after in pairwise(boxes)) >= 9
    page.add_style_tag(content="body > :not(.sheet) { display: none }")
    assert pages_in(page.pdf(format=paper)) in (2, 3)


@pytest.mark.release
def test_no_heading_ends_a_printed_page(opened, predictor, site):
    sites = [with_units(site, site.decomposition.units[:count]) for count in (2, 9, 4, 24, 1)]
    page = opened(as_printed(prediction_report(predictor, sites)))
    for height in range(500, 1100, 50):  # columns are broken by the rules for pages
        columns = f"width: 703px; height: {height}px; columns: 703px; column-fill: auto"
        page.add_style_tag(content=f"body {{ {columns} }}")
        lefts = "all => all.map(each => Math.round(each.getBoundingClientRect().left))"
        headings, traces = (page.locator(part).evaluate_all(lefts) for part in ("h2", ".trace"))
        assert len(set(headings)) > 1
        assert headings == traces


# Whether the element's top and bottom are in the window, and under nothing else.
UNCOVERED = """element => {
    const { left, right, top, bottom } = element.getBoundingClientRect();
    const at = y => document.elementFromPoint((left + right) / 2, y);
    return element.contains(at(top + 2)) && element.contains(at(bottom - 2));
}"""


@pytest.mark.release
def test_a_click_on_a_units_number_shows_its_firings_and_edits_nothing(opened, predictor, site):
    page = opened(examination_report(predictor, examined(predictor, site)))
    before = page.evaluate(CELLS)
    number = page.locator(".units tbody td:first-child").get_by_text("23", exact=True)
    number.scroll_into_view_if_needed()
    assert not page.locator(".trace").evaluate(UNCOVERED)
    number.click()
    assert page.inner_text("tr.picked td") == "23"
    assert page.locator(".trace").evaluate(UNCOVERED)
    assert number.evaluate(UNCOVERED)
    start, stop = map(float, re.findall(r"[\d.]+", page.inner_text("output")))
    assert any(start <= time <= stop for time in site.decomposition.units[22].firings_s)
    assert page.evaluate(CELLS) == before
    assert page.evaluate("localStorage.length") == 0


@pytest.mark.release
def test_the_keyboard_picks_edits_and_resets_a_unit(opened, predictor, site):
    page = opened(examination_report(predictor, examined(predictor, site)))

    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    page.locator(".trace").focus()
    press("End")
    assert page.inner_text("output").endswith("to 3.000 s")
    press("Home")
    assert page.inner_text("output").startswith("0.000 to")
    press("Tab", "Enter")
    assert page.inner_text("tr.picked [aria-pressed=true]") == "1"
    assert page.locator("#edited").is_hidden()
    press("Tab", "Space", "Tab", "Tab", "ArrowUp", "ArrowUp", "ArrowUp")
    assert "left out: 1. Units with moved marks: 1." in page.inner_text("#edited")
    end_ms = float(page.locator(":focus").input_value())
    assert end_ms == pytest.approx(site.decomposition.units[0].end_ms + 0.3, abs=0.11)
    press("Tab", "Enter")
    assert page.locator("#edited").is_hidden()
    assert page.inner_text(":focus") == "1"


@pytest.mark.parametrize("picked", [False, True])
@pytest.mark.release
def test_the_focus_is_always_visible(opened, predictor, site, picked):
    page = opened(examination_report(predictor, examined(predictor, site)))
    if picked:
        page.locator(".pick").last.click()
    page.locator("summary").focus()
    page.evaluate("scrollBy(0, 2000)")
    for _ in range(4 * 24 + 7):  # the units' controls, the trace and its buttons
        page.keyboard.press("Shift+Tab")
        assert page.evaluate(f"({UNCOVERED})(document.activeElement)")
        assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"
    assert page.inner_text(":focus") == "Play"


@pytest.mark.release
def test_the_units_table_fits_at_1280_px_in_a_wide_font(opened, predictor, site):
    units = [replace(u, unstable_duration=True) for u in site.decomposition.units]
    page = opened(examination_report(predictor, examined(predictor, with_units(site, units))))
    page.set_viewport_size({"width": 1280, "height": 720})
    page.add_style_tag(content="body { font-family: 'DejaVu Sans', Verdana }")
    set_marks(page, [[-0.1, 0.1]])
    assert page.locator(".reset").first.is_visible()
    assert "check the marks" in page.inner_text(".units")
    assert page.locator(".scroll:has(.units)").evaluate("e => e.scrollWidth - e.clientWidth") == 0


@pytest.mark.release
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
