import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from emgdl.evaluation.voting import THRESHOLD, pool
from emgdl.reports import overlays
from emgdl.reports.overlays import OneAgainstRest
from emgdl.reports.style import rendered
from emgdl.training.run_folder import _FIGURES

STORED = Path(__file__).parents[1] / "stored"


def test_a_runs_figures_as_svg(train, cli):
    folder, _ = train("model=rf", "features=amplitude")
    assert cli("figures", folder)[0] == 0
    files = {file.stem: file for file in (folder / "figures").iterdir()}
    assert {"confusion_subject", "roc_record", "importance", "signals_raw_and_denoised"} < set(
        files
    )
    assert set(files) <= set(_FIGURES)
    assert "decision_curve_subject" in files
    for file in files.values():
        assert ElementTree.parse(file).getroot().tag.endswith("svg")
    status, _, err = cli("figures", folder)
    assert status == 2
    assert "exists already" in err


def test_an_old_runs_figures_as_pdf(cli, tmp_path):
    assert cli("figures", STORED / "v1/run", "--format", "pdf", "-o", "out")[0] == 0
    assert (tmp_path / "out/roc_record.pdf").read_bytes().startswith(b"%PDF")


def test_a_folder_without_a_run(cli, tmp_path):
    status, _, err = cli("figures", tmp_path)
    assert status == 2
    assert "holds no finished run" in err


@pytest.fixture
def twelve():
    """Records that are called abnormal from a probability of 0.4 on."""
    risk = np.array([0.05, 0.1, 0.2, 0.25, 0.3, 0.45, 0.5, 0.5, 0.7, 0.8, 0.85, 0.95])
    label = [0, 0, 1, 0, 0, 1, 1, 0, 1, 1, 0, 1]
    windows = pd.DataFrame(
        {"label": label, "subject": range(12), "record": range(12), THRESHOLD: 0.4}
    )
    calls = pool(windows, np.c_[1 - risk, risk], "mean", ["healthy", "ill"])["record"]
    return OneAgainstRest.of_abnormal(calls)._replace(score=risk)  # without the rounding of 1 - p


def test_the_decision_curve_agrees_with_dcurves(twelve):
    """The values are those of `dcurves.dca`, version 1.1.7."""
    model, point, everyone, nobody = overlays.decision_curve({"A": [twelve]}, "").axes[0].lines
    percent = [0, 10, 25, 50, 60, 75, 90]
    expected = [0.5, 0.4537037, 0.30555556, 0.16666667, 0.125, -0.08333333, 0.08333333]
    assert model.get_ydata()[percent] == pytest.approx(expected)
    assert everyone.get_ydata()[percent] == pytest.approx(
        [0.5, 0.44444444, 0.33333333, 0, -0.25, -1, -4]
    )
    assert not any(nobody.get_ydata())
    assert point.get_xydata()[0] == pytest.approx(model.get_xydata()[40])


def test_each_operating_point_is_marked_and_names_stay_text(twelve):
    stricter = twelve._replace(called=twelve.score > 0.6)
    recipes = {"_A": [twelve, stricter], r"$\oops$": [stricter]}
    figure = overlays.roc(recipes, r"$\oops$")
    points = [line.get_xydata()[0] for line in figure.axes[0].lines if line.get_marker() == "o"]
    assert 6 * np.array(points) == pytest.approx(np.array([[2, 5], [1, 3], [1, 3]]))
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["_A (0.74)", r"\$\oops\$ (0.74)"]
    assert rendered(figure)
    point = overlays.precision_recall(recipes, "").axes[0].lines[1]
    assert point.get_xydata()[0] == pytest.approx([5 / 6, 5 / 7])


def test_old_runs_are_overlaid(cli, tmp_path, monkeypatch):
    def legend(figure, _):
        return "|".join(text.get_text() for text in figure.legends[0].texts)

    monkeypatch.setattr("emgdl.reports.run_figures.for_print", legend)
    runs = [shutil.copytree(STORED / f"{v}/run", tmp_path / v) for v in ("v1", "v3")]
    status, _, err = cli("figures", *runs, "--names", "Old,New")
    assert status == 0, err
    assert len(list((tmp_path / "figures").iterdir())) == 24
    file = tmp_path / "figures/decision_curve_record_abnormal.svg"
    assert file.read_text() == "Old|New|treat all|treat none"
    assert "exists already" in cli("figures", *runs)[2]
    assert cli("table", *runs, "--metrics", "mcc", "-o", "mcc.csv")[0] == 0
    assert pd.read_csv(tmp_path / "mcc.csv")["mcc"].notna().all()
