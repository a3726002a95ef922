"""Wrong sides, copies and unusable files: on the sheet, in the terminal and in the JSON."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import emgdl
from emgdl.examination.edits import FORMAT, fingerprints

pytestmark = pytest.mark.release
COMMANDS = pytest.mark.parametrize("command", ["predict", "decompose"])
GREEN_PIXELS = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((red, i) => i % 4 === 0 && red < 9 && Math.abs(data[i + 1] - 158) < 9).length;
}"""


def simulated(label, site=0):
    return emgdl.simulate(label, site=site, duration_s=3).signal


@pytest.fixture
def report(cli, opened, tmp_path):
    """The page of a command, and what it printed."""

    def report(*arguments):
        _, out, _ = cli(*arguments, "--report", "r.html", "--overwrite")
        html = (tmp_path / "r.html").read_text("utf-8")
        assert "Doe" not in html
        return opened(html), out

    return report


@COMMANDS
def test_a_conflict_of_side_is_stated_once_on_the_sheet(report, cli, write_wfdb, tmp_path, command):
    for k in range(2):
        header = tmp_path / f"Doe/left_biceps/{k}.hea"
        write_wfdb(header, simulated("myopathy", k), comments="#side: Right\n")
    name = "left biceps (side in doubt)"
    fact = "The header gives the side as right, but left is in the folder's name, and is used."
    page, out = report(command, "Doe", "--patient")
    assert page.inner_text(".sheet .conflict") == f"{name}: {fact}"
    assert page.inner_text("body").count("The header gives") == 1
    assert name in out
    assert fact in out
    if command == "predict":
        assert page.inner_text("#abnormal").startswith(f"Abnormal: {name} (myopathy")
        patient = json.loads(cli(command, "Doe", "--patient", "--json")[1].splitlines()[-1])
        assert patient["muscles"][0]["name"] == name
        assert patient["warnings"][0] == f"{name}: {fact}"
    page, _ = report(command, "Doe")
    assert page.inner_text(".sheet .conflict") == f"0.hea, 1.hea: {fact}"
    assert page.inner_text("body").count("The header gives") == 1
    assert page.inner_text(".sheet").count("left biceps (in doubt)") == 2


@COMMANDS
def test_a_signal_counts_once_and_for_neither_of_two_sides(
    report, saved, write_wfdb, tmp_path, command
):
    healthy, ill = simulated("healthy"), simulated("myopathy", 1)
    files = {"left_biceps/a": healthy, "left_biceps/b": healthy, "left_biceps/c": ill}
    for name, signal in (files | {"right_biceps/d": ill}).items():
        write_wfdb(tmp_path / f"Doe/{name}.hea", signal)
    page, out = report(command, "Doe", "--patient")
    shared = "left biceps or right biceps"
    assert page.locator("h2").all_inner_texts() == ["left biceps", shared]
    assert page.locator(".recording").count() == 2
    assert page.inner_text(".conflict").startswith(f"{shared}: The same signal is filed under each")
    for text in (page.inner_text("body"), out):
        assert text.count("This concerns c.hea = d.hea.") == 1
        assert text.count("Copies left out: b.hea (of a.hea).") == 1
    alone = emgdl.examine(tmp_path / "Doe/left_biceps/a.hea").muscles[0].opinion
    assert page.inner_text(".sheet [data-cell=units]") == str(len(alone.units))

    page.locator(".units [type=checkbox]").first.uncheck()
    shutil.copy(saved(page, "Save edits"), tmp_path / "edits.json")
    page, _ = report(command, "Doe", "--patient", "--edited", "edits.json")
    assert page.inner_text(".sheet [data-cell=units]") == str(len(alone.units) - 1)
    page, _ = report(command, "Doe")
    assert "c.hea, d.hea: These hold the same signal." in page.inner_text(".sheet")


def test_edits_with_an_entry_for_a_copy_still_open(tmp_path):
    twice = [emgdl.Recording(simulated("healthy"), 8000)] * 2
    sites = {key: [] for key in fingerprints(twice)}
    edits = tmp_path / "edits.json"
    edits.write_text(json.dumps({"format": FORMAT, "format_version": 1, "sites": sites}))
    assert emgdl.examine(twice, edited=edits).reviewed


@COMMANDS
def test_a_file_that_cannot_be_read_is_named(report, write_wfdb, tmp_path, command):
    write_wfdb(tmp_path / "Doe/biceps/a.hea", simulated("healthy"))
    write_wfdb(tmp_path / "Doe/biceps/b.hea", np.zeros(80)).with_suffix(".dat").unlink()
    (tmp_path / "Doe/Doe.zip").write_bytes(b"0")
    page, out = report(command, "Doe", "--patient")
    for text in (page.inner_text(".sheet"), out):
        assert "b.hea could not be read." in text
        assert "from this result: 2 (b.hea in biceps, one of another kind)." in text


@COMMANDS
def test_noise_is_not_shown_as_used_and_its_reason_is_given_once(
    report, write_wfdb, tmp_path, command
):
    write_wfdb(tmp_path / "emg.hea", simulated("healthy"))
    write_wfdb(tmp_path / "noise.hea", np.random.default_rng(0).normal(0, 0.1, 24_000))
    page, _ = report(command, "emg.hea", "noise.hea")
    used, noise = (canvas.evaluate(GREEN_PIXELS) for canvas in page.locator(".overview").all())
    assert used > 1000
    assert noise == 0
    reason = page.locator(".reason").last.inner_text().removeprefix("No site could be used. ")
    assert page.inner_text(".sheet").count(reason) == 1
    assert page.locator(".recording").last.inner_text().count(reason) == 1


def test_the_csv_of_no_units_has_a_header(report, saved, write_wfdb, tmp_path):
    write_wfdb(tmp_path / "flat.hea", np.zeros(24_000))
    page, _ = report("decompose", "flat.hea")
    table = pd.read_csv(saved(page, "Save units"))
    assert table.empty
    assert {"muscle", "unit", "duration_ms", "left_out"} <= set(table)
