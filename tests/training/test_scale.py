import json

import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

import emgdl
from emgdl.training import cores


@pytest.mark.release
def test_ddp_counts_each_window_once_and_writes_once(train_py, tiny, tmp_path, monkeypatch):
    """It runs as a Slurm job of one task, which must start its own processes too."""
    job = {"JOB_ID": 77, "JOB_NAME": "emg", "NTASKS": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
    for name, value in job.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    odd = [
        "data.sites=1",
        "data.duration_s=3",
        "data.subjects_per_class=5",
        "split.folds=2",
        "refit=true",
    ]
    process = train_py(*tiny, *odd, "trainer=ddp", "trainer.accelerator=cpu", "hydra.run.dir=out")
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert out.count("Inspect") == 1
    table = pd.read_csv(tmp_path / "out/predictions.csv")
    assert len(table.drop_duplicates(["record", "start_s"])) == len(table) == 45
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert metrics["window"]["n"] == 45
    assert metrics["device"] == "cpu, 2 processes"
    assert "Device   cpu, 2 processes" in out
    assert (
        len({file.name.split(".")[-2] for file in tmp_path.rglob("events.*")}) == 1
    )  # its process id
    rows = table.query("record == 'healthy00-0'")
    signal = emgdl.Recording(emgdl.simulate("healthy", duration_s=3).signal, 8000)
    result = emgdl.load(tmp_path / f"out/fold{rows['fold'].iloc[0]}").predict(signal)
    assert_allclose(result.window_probabilities, rows.filter(like="p_"), atol=1e-5)


@pytest.mark.release
def test_mixed_precision(train):
    longer = ["model=mlp", "loader.min_batches=30", "trainer.precision=bf16-mixed"]
    assert train(*longer)[1]["folds"][0]["history"][-1]["train/loss"] < 0.8  # chance is 1.10
    losses = [
        train(f"trainer.precision={precision}")[1]["folds"][0]["history"][0]["train/loss"]
        for precision in ("bf16-mixed", "32-true")
    ]
    assert 0 < abs(losses[0] - losses[1]) < 0.05


@pytest.mark.release
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_parallel_sweep_goes_on_past_a_failed_job(train_py, tiny, tmp_path, launcher):
    process = train_py(
        "-m",
        f"hydra/launcher={launcher}",
        *tiny,
        "model=nb",
        "features=none,amplitude",
        "hydra.sweep.dir=out",
    )
    err = process.communicate()[1]
    assert process.returncode == 2, err
    assert "Traceback" not in err
    assert "features=none" in (tmp_path / "out/0/error.txt").read_text()
    assert emgdl.load(tmp_path / "out/1").classes == ["healthy", "myopathy", "neuropathy"]


def test_a_sweep_refuses_to_start_ddp_itself(cli, tiny):
    status, _, err = cli("train", "-m", *tiny, "trainer=ddp", "seed=0,1")
    assert status == 2
    assert "trainer.devices=1" in err


@pytest.mark.parametrize(
    ("launcher", "threads"),
    [
        ({"_target_": "x.JoblibLauncher", "n_jobs": 3}, 2),
        ({"_target_": "x.LocalLauncher", "cpus_per_task": None}, 1),
    ],
)
def test_jobs_take_their_share_of_the_cores(monkeypatch, tmp_path, launcher, threads):
    asked = []
    monkeypatch.setattr(cores, "cpu_count", lambda: 8)
    monkeypatch.setattr(torch, "set_num_threads", asked.append)
    with cores.share_of_cores(launcher, tmp_path):
        assert asked == [threads]
