import json

import numpy as np
import pytest

import emgdl
from emgdl.cohorts.alterations import ALTERATIONS

pytestmark = pytest.mark.usefixtures("no_rendering")


def probes(folder):
    report = json.loads((folder / "audit.json").read_text())
    return report, {(probe["name"], probe["split"]): probe for probe in report["probes"]}


def test_it_finds_planted_hum_and_clears_the_controls(
    cli, tmp_path, write_wfdb, monkeypatch, no_rendering
):
    for name in set(ALTERATIONS) - {"none", "gain halved", "white noise at 5 dB"}:
        monkeypatch.delitem(ALTERATIONS, name)
    for k in range(16):
        hum = 0.1 * (k % 2) * np.sin(2 * np.pi * 50 * np.arange(16000) / 4000)
        gain = 1 + k % 2  # the filters remove the hum, so this is all that the model can learn
        signal = gain * (emgdl.simulate("healthy", subject=k, fs=4000, duration_s=4).clean + hum)
        write_wfdb(tmp_path / f"lab/{'ab'[k % 2]}/{k}/r.hea", signal, fs=4000)
    pipeline = [
        "model=lda",
        "features=amplitude",
        "split.folds=2",
        "refit=false",
        "preprocess.fs=4000",
    ]
    status, out, _ = cli("audit", "data=folder", "data.root=lab", *pipeline, "hydra.run.dir=out")
    report, found = probes(tmp_path / "out")
    assert status == 0
    assert {split for name, split in found if name == "pipeline"} == {
        "window",
        "time",
        "record",
        "subject",
    }
    assert found["hum alone", "subject"]["window"] > 0.95
    assert not any(found[name, "subject"]["above_chance"] for name in ("noise", "shuffled labels"))
    assert "Mains hum differs" in out
    assert not found["steadiness alone", "subject"]["above_chance"]
    assert report["alterations"]["none"]["changed"] == 0
    assert report["alterations"]["gain halved"]["changed"] > 0
    assert report["alterations"]["white noise at 5 dB"]["changed"] > 0
    assert "No stretch of signal was found twice" in out


@pytest.mark.release
def test_real_cepeda_scores_on_noise(real, cli, tmp_path):
    quick = ["split.folds=1", "model.estimator.n_estimators=30"]
    _, out, _ = cli("audit", "experiment=cepeda2024", *quick, "hydra.run.dir=out")
    report, found = probes(tmp_path / "out")
    assert found["noise", "window"]["window"] > 0.6
    assert "far above chance" in out
    assert "pipeline, split by subject" in report["skipped"]
