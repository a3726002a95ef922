"""The page of motor units, in headless browsers."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from playwright.sync_api import expect

import emgdl
from emgdl.examination.limits import opinion_on
from emgdl.quality.measures import assess
from emgdl.quality.stretches import Stretch
from emgdl.recording.details import Details
from emgdl.reports.patient_page import Row, patient_page
from emgdl.reports.site_section import ShownSite
from emgdl.reports.units_page import decomposition_report
from emgdl.reports.viewer_data import Allowance, viewer_data

HEARD = """
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (when, offset) {
  const samples = Array.from(this.buffer.getChannelData(0));
  window.heard = { offset, samples, seconds: this.buffer.duration / this.playbackRate.value };
  start.call(this, when, offset);
};"""
# How far the first unit's blue reaches above and below the middle of a canvas.
REACH = """canvas => {
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const rows = [], middle = (height - 20) / 2;
  for (let i = 4 * 16 * width; i < data.length; i += 4) {
    if (data[i] < 30 && data[i + 2] > 160 && data[i + 3] > 100) rows.push(i / 4 / width);
  }
  return [middle - rows[0], rows.at(-1) - middle];
}"""


@pytest.fixture(scope="module")
def recording():
    """One unit whose potential is mostly negative."""
    rng, ms = np.random.default_rng(0), np.arange(-40, 41) / 8
    firings = (rng.normal(800, 80, 38).cumsum()).astype(int)
    x = np.convolve(np.bincount(firings, minlength=32_000), -np.exp(-((ms / 0.3) ** 2)), "same")
    return emgdl.Recording(x + rng.normal(0, 0.003, 32_000), 8000, "<script><b>x")


@pytest.fixture(scope="module")
def result(recording):
    return emgdl.decompose(recording)


@pytest.fixture
def page(opened, recording, result):
    return opened(decomposition_report([(recording, result)]), HEARD)


def shown_s(page):
    start, stop = map(float, re.findall(r"[\d.]+", page.inner_text("output")))
    return start, round(stop - start, 2)


@pytest.mark.release
def test_the_trace_zooms_and_moves(page):
    assert page.locator("h2").last.inner_text() == "<script><b>x"
    assert shown_s(page)[1] == 0.3
    page.get_by_text("Whole", exact=True).click()
    whole = page.locator(".trace").screenshot()
    assert shown_s(page) == (0, 4)
    page.get_by_text("Zoom in").click()
    assert shown_s(page) == (1, 2)
    assert page.locator(".trace").screenshot() != whole
    page.locator(".trace").hover(position={"x": 500, "y": 100})
    assert page.locator(".trace").evaluate(
        "c => c.dispatchEvent(new WheelEvent('wheel', {deltaY: 9, cancelable: true}))"
    )
    assert shown_s(page) == (1, 2)  # the page scrolls instead
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    expect(page.locator("output")).not_to_contain_text("1.000 to")
    start, span = shown_s(page)
    page.mouse.down()
    page.locator(".trace").hover(position={"x": 263, "y": 100})  # a quarter of its width
    page.mouse.up()
    assert span == 1.6
    assert shown_s(page) == (pytest.approx(start + 0.4, abs=0.02), 1.6)


@pytest.mark.release
def test_the_sound_is_the_recording_from_the_shown_time(page, recording):
    page.get_by_text("Whole", exact=True).click()
    page.get_by_text("Zoom in").click()
    page.get_by_text("Play").click()
    heard = page.evaluate("heard")
    assert heard["offset"] == 1
    assert heard["seconds"] == 4
    assert np.corrcoef(heard["samples"], recording.signal)[0, 1] > 0.99
    expect(page.get_by_text("Play")).to_be_visible(timeout=20_000)  # it ran to its end
    assert page.evaluate("audio.currentTime") > 2.9


@pytest.mark.release
def test_play_starts_again_where_it_started_before(page):
    page.locator(".trace").press("End")
    for _ in range(10):
        page.keyboard.press("ArrowLeft")
    for _ in range(2):
        page.get_by_text("Play").click()
        assert page.evaluate("heard.offset") == pytest.approx(2.95)
        expect(page.get_by_text("Play")).to_be_visible(timeout=20_000)


@pytest.mark.release
def test_negative_is_up_until_the_switch_is_thrown(page):
    canvas = ".potentials canvas"
    above, below = page.locator(canvas).evaluate(REACH)
    assert above > 3 * below
    page.uncheck("#negative-up")
    above, below = page.locator(canvas).evaluate(REACH)
    assert below > 3 * above


@pytest.mark.release
def test_a_small_unit_fills_its_panel_beside_a_tall_one(opened, recording, result):
    tall = replace(result.units[0], potential=50 * result.units[0].potential)
    page = opened(decomposition_report([(recording, replace(result, units=[*result.units, tall]))]))
    panel = page.locator(".potentials canvas").first
    assert panel.evaluate(REACH)[0] > 25
    page.select_option("#division", "shared")
    assert panel.evaluate(REACH)[0] < 5


def test_an_hour_stays_under_25_mb_and_says_what_is_left_out(recording, result, monkeypatch):
    """The stand-in has 2000 units, as if none were linked between segments."""
    quality = assess(torch.from_numpy(recording.signal), recording.fs)  # an hour's takes long
    monkeypatch.setattr("emgdl.reports.site_section.assess", lambda *_: quality)
    hour = emgdl.Recording(np.tile(recording.signal, 900), 8000)
    whole = [Stretch(0, 3600, "contraction", used=True)]
    unit = result.units[0]
    units = [replace(unit, firings_s=1.79 * k + np.arange(130) / 10.123) for k in range(2000)]
    site = ShownSite("a", hour, replace(result, units=units, stretches=whole), np.ones((14_400, 2)))
    opinion = opinion_on([site.decomposition], [site.cloud], Details())
    html = patient_page([Row("a", Details(), [site], opinion)], [], separate=True)
    assert len(html.encode()) < 25e6
    assert "the trace holds only 0.0 to 375.0 s of 3600.0 s" in html


def test_an_excerpt_keeps_its_times(recording, result):
    stretches = [Stretch(0, 2, "rest"), Stretch(2, 4, "contraction", used=True)]
    data, _ = viewer_data(recording, stretches, result.units, Allowance(8000, 0.25, 1))
    firings_s = result.units[0].firings_s
    assert data["startS"] == 2
    expected = firings_s[(firings_s > 2) & (firings_s < 3)] - 2
    assert data["units"][0]["firings"] == pytest.approx(expected, abs=1e-5)


def test_the_page_does_not_open_on_a_splice(recording):
    x = recording.signal.copy()
    x[15_000:18_000] = 0
    whole = [Stretch(0, 4, "contraction", used=True)]
    opens_s = viewer_data(emgdl.Recording(x, 8000), whole, [], Allowance(8000, 1, 1))[0]["openAt"]
    assert np.count_nonzero(x[round(opens_s * 8000) :][:2400]) == 2400
