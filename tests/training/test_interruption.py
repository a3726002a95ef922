import resource
import signal
import time

import pytest

from emgdl import EmgdlError
from emgdl.training import callbacks, results

LONGER = ["split.folds=2", "trainer.max_epochs=4", "loader.min_batches=3", "refit=true"]
CG = ["model=mlp", "model.optimizer=cg", "model.dropout=0", "loader.batch_size=null"]
EARLY_STOPPING = ["callbacks=early_stopping", "callbacks.early_stopping.patience=1"]


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.005)


@pytest.mark.release
def test_a_killed_run_resumes_to_the_same_result(train_py, train, tiny, tmp_path):
    process = train_py(*tiny, *LONGER, "hydra.run.dir=out")
    wait_for(tmp_path / "out/.progress/fold1-fit.ckpt", process)
    process.kill()
    process.wait()
    assert not (tmp_path / "out/metrics.json").exists()
    finished = (tmp_path / "out/fold0/model.ckpt").stat().st_mtime_ns
    resumed = train_py("resume=out")
    expected, _ = train(*LONGER)
    assert resumed.communicate()[1] == ""
    assert (tmp_path / "out/predictions.csv").read_text() == (
        expected / "predictions.csv"
    ).read_text()
    assert (tmp_path / "out/fold0/model.ckpt").stat().st_mtime_ns == finished


class CrashError(Exception):
    pass


@pytest.mark.parametrize(
    "model",
    [
        ["model=mlp", "model.lr=0.3", "stopping.after=0", "stopping.patience=2"],
        pytest.param(CG, marks=pytest.mark.release),
        pytest.param(["model=mlp", "model.lr=0.3", *EARLY_STOPPING], marks=pytest.mark.release),
        ["model=logreg"],
    ],
    ids=["early stop", "cg", "EarlyStopping", "classical"],
)
def test_it_resumes_after_every_checkpoint(train, tmp_path, monkeypatch, model):
    overrides = [*model, "features=amplitude", "trainer.max_epochs=4", "refit=true", "resume=true"]
    expected, metrics = train(*overrides)
    save = callbacks.AtomicIO.save_checkpoint

    def save_and_crash(*arguments, **options):
        save(*arguments, **options)
        raise CrashError

    monkeypatch.setattr(callbacks.AtomicIO, "save_checkpoint", save_and_crash)
    for crashes in range(12):
        try:
            resumed = train(*overrides, folder=tmp_path)[1]
        except CrashError:
            continue
        assert crashes >= 2
        break
    assert resumed["folds"] == metrics["folds"]
    assert (tmp_path / "predictions.csv").read_text() == (expected / "predictions.csv").read_text()


def test_resuming_with_other_settings_is_refused(train, tmp_path, monkeypatch):
    monkeypatch.setattr(results.ResultWriter, "write_run", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        train("model=nb", "features=amplitude", folder=tmp_path)
    with pytest.raises(EmgdlError, match="other settings for seed"):
        train("model=nb", "features=amplitude", "seed=1", "resume=true", folder=tmp_path)


@pytest.mark.release
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_says_how_to_go_on(train_py, tiny, tmp_path, sent):
    process = train_py(
        *tiny,
        "trainer.max_epochs=999",
        "hydra.run.dir=out",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    wait_for(tmp_path / "out/.progress/fold0-fit.ckpt", process)
    process.send_signal(sent)
    out, err = process.communicate()
    assert process.returncode == 130
    assert out == ""
    assert err == "emgdl: Unfinished. To go on: emgdl train resume=out\nemgdl: Interrupted.\n"


@pytest.mark.release
def test_a_full_disk_leaves_no_half_written_file(train_py, tiny, tmp_path):
    process = train_py(
        *tiny,
        "hydra.run.dir=out",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2),
    )
    out, err = process.communicate()
    assert process.returncode == 2
    assert out == ""
    assert "Traceback" not in err
    assert "fold0-fit.ckpt could not be written" in err
    assert not [
        file
        for pattern in ("*.ckpt", "*.partial", "metrics.json")
        for file in tmp_path.rglob(pattern)
    ]


def test_a_diverging_loss_ends_the_run(train, tmp_path):
    with pytest.raises(EmgdlError, match=r"diverged.*model\.lr"):
        train("model=mlp", "features=amplitude", "model.lr=1e30", folder=tmp_path)
    assert not (tmp_path / "model.ckpt").exists()
