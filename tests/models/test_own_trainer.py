"""Every model under a plain Trainer."""

import inspect
from dataclasses import replace

import pytest
import torch
from lightning import Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.tuner import Tuner
from numpy.testing import assert_allclose
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import balanced_accuracy_score

import emgdl
from emgdl import EmgdlError
from emgdl.data import EmgDataModule, Simulated
from emgdl.models import Classical, CnnLstm, Mlp
from emgdl.settings import defaults

NETWORKS = {"cnn_lstm": CnnLstm, "mlp": Mlp}
QUIET = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False}


def small_data(**changes):
    cohort = Simulated(subjects_per_class=4, sites=1, duration_s=3)
    return EmgDataModule(cohort, min_batches=2, **changes)


def model_of(name, shape):
    if name in NETWORKS:
        return NETWORKS[name](shape)
    return Classical(shape, estimator=RidgeClassifier() if name == "own" else name)


def fitted(model, data, folder):
    trainer = Trainer(max_epochs=2, callbacks=[ModelCheckpoint(folder)], **QUIET)
    trainer.fit(model, data)
    return trainer


@pytest.mark.parametrize("name", [*NETWORKS, "logreg", "own"])
def test_the_contract(name, tmp_path):
    data = small_data(denoise="stft", features="multiscale")
    model = model_of(name, data.shape)
    stopping = EarlyStopping("val/loss", min_delta=100, patience=1)
    saving = ModelCheckpoint(tmp_path, monitor="val/record/balanced_accuracy", mode="max")
    trainer = Trainer(max_epochs=9, callbacks=[stopping, saving], **QUIET)
    trainer.fit(model, data)
    assert trainer.current_epoch == (2 if name in NETWORKS else 1)
    assert {"train/loss", "train/window/accuracy"} <= set(trainer.callback_metrics)
    assert torch.load(saving.best_model_path, weights_only=True)["emgdl"]["classes"] == data.classes

    model = type(model).load_from_checkpoint(saving.best_model_path)
    torch.testing.assert_close(model.scaler.mean, data.training_set().features.mean(dim=0))
    (validated,) = trainer.validate(model, data, verbose=False)
    assert validated["val/record/balanced_accuracy"] == pytest.approx(saving.best_model_score)
    (tested,) = trainer.test(model, data, verbose=False)
    probabilities, windows = torch.cat(trainer.predict(model, data)), data.windows("test")
    calls = [data.classes[k] for k in probabilities.argmax(dim=-1)]
    expected = balanced_accuracy_score(windows["class"], calls)
    assert tested["test/window/balanced_accuracy"] == pytest.approx(expected)
    assert "test/subject/macro_f1" in tested

    record = next(r for r in data.cohort.records() if r.name == windows["record"].iloc[0])
    result = emgdl.load(saving.best_model_path).predict(record.load())
    assert_allclose(result.window_probabilities, probabilities[:6], atol=1e-4)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_defaults_are_those_of_the_yaml(name):
    _, *arguments = inspect.signature(NETWORKS[name].__init__).parameters.values()
    in_python = {a.name: a.default for a in arguments if a.name != "shape"}
    in_yaml = defaults("model", name)["model"]
    assert in_python == {key: value for key, value in in_yaml.items() if key != "_target_"}


def test_objects_give_what_their_names_give(tmp_path):
    by_name = small_data(denoise="wtd", features=["amplitude", "muap"])
    as_objects = small_data(
        denoise=emgdl.denoiser("wtd", fs=8000),
        features=emgdl.feature_set(["amplitude", "muap"], fs=8000),
        split=emgdl.data.Split(by="subject"),
        preprocess=emgdl.data.Preprocess(),
    )
    assert torch.equal(by_name.training_set().features, as_objects.training_set().features)
    trainer = fitted(Mlp(as_objects.shape), as_objects, tmp_path)
    assert emgdl.load(trainer.checkpoint_callback.best_model_path).classes == by_name.classes


def test_a_part_that_cannot_be_stored_trains_but_is_not_silently_dropped(tmp_path):
    with pytest.warns(UserWarning, match="do not rebuild"):
        data = small_data(denoise=torch.nn.Sequential(torch.nn.ReLU()), features="amplitude")
    assert next(iter(data.train_dataloader())).signal.min() == 0
    trainer = fitted(Mlp(data.shape), data, tmp_path)
    with pytest.raises(EmgdlError, match="cannot be rebuilt"):
        emgdl.load(trainer.checkpoint_callback.best_model_path, trust=True)


def test_workers_do_not_change_the_result(tmp_path):
    weights = []
    for workers in (0, 2):
        data = small_data(num_workers=workers, features="none")
        assert data.train_dataloader().num_workers == workers
        torch.manual_seed(0)
        model = CnnLstm(data.shape)
        fitted(model, data, tmp_path / str(workers))
        weights.append(model.state_dict())
    torch.testing.assert_close(*weights, rtol=0, atol=0)


def test_loaders_alone_and_other_data_are_refused(tmp_path):
    data, trainer = (
        small_data(features="multiscale"),
        Trainer(max_epochs=1, default_root_dir=tmp_path, **QUIET),
    )
    with pytest.raises(EmgdlError, match="whole EmgDataModule"):
        trainer.fit(Mlp(data.shape), data.train_dataloader())
    with pytest.raises(EmgdlError, match=r"Build it with data\.shape"):
        trainer.fit(Mlp(data.shape), small_data(features="amplitude"))


@pytest.mark.parametrize("name", ["cnn_lstm", "mlp", "nb"])
def test_a_fit_resumes_with_more_epochs(name, tmp_path):
    data = small_data(features="none" if name == "cnn_lstm" else "amplitude", batch_size=4)
    data.loader = replace(data.loader, min_batches=11)
    first = fitted(model_of(name, data.shape), data, tmp_path)
    trainer = Trainer(max_epochs=4, enable_checkpointing=False, **QUIET)
    path = first.checkpoint_callback.best_model_path
    trainer.fit(model_of(name, data.shape), data, ckpt_path=path)
    assert trainer.current_epoch == (4 if name in NETWORKS else 2)
    for config in trainer.lr_scheduler_configs:
        assert config.scheduler.last_epoch == config.scheduler.total_steps == trainer.global_step
        for group in config.scheduler.optimizer.param_groups:
            assert group["lr"] < group["max_lr"] / 100


@pytest.mark.parametrize("name", ["cnn_lstm", "mlp"])
def test_the_tuner(name, tmp_path):
    data = small_data(features="none" if name == "cnn_lstm" else "amplitude")
    model = model_of(name, data.shape)
    trainer = Trainer(max_epochs=1, default_root_dir=tmp_path, **QUIET)
    size = Tuner(trainer).scale_batch_size(model, datamodule=data, max_trials=2, steps_per_trial=1)
    assert data.loader.batch_size == size < 32
    assert Tuner(trainer).lr_find(model, datamodule=data, num_training=4).results["loss"]
    trainer.fit(model, data)
    assert trainer.global_step == len(data.train_dataloader())


@pytest.mark.parametrize("option", [{"precision": "64-true"}, {"overfit_batches": 1}])
def test_unsupported_options_are_refused(option, tmp_path):
    data = small_data(features="amplitude")
    with pytest.raises(EmgdlError, match="not supported"):
        Trainer(default_root_dir=tmp_path, **option, **QUIET).fit(Mlp(data.shape), data)


def test_a_partly_scored_part_gets_a_warning(monkeypatch):
    monkeypatch.setattr("emgdl.data.batches.ROWS_PER_TEST_BATCH", 2)
    data = small_data(features="amplitude")
    with pytest.warns(UserWarning, match="Only 2 of the .* test part"):
        Trainer(limit_test_batches=1, **QUIET).test(Mlp(data.shape), data, verbose=False)
