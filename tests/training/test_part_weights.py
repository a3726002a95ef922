"""A denoiser's or feature set's weights go wherever the model goes."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Trainer
from numpy.testing import assert_allclose
from torch import nn

import emgdl
from emgdl import EmgdlError
from emgdl.checkpoint.format import Checkpoint
from emgdl.checkpoint.named import checkpoint_path
from emgdl.data import EmgDataModule, Simulated
from emgdl.inference.predictor import Predictor
from emgdl.models import Mlp
from emgdl.normal_values.values import Normals, cleaning_of
from emgdl.pipeline.part_state import state_digest
from emgdl.training.fold import FoldTrainer

QUIET = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False}


class Filter(nn.Module):
    def __init__(self, taps=5):
        super().__init__()
        self.taps = taps
        self.layer = nn.Conv1d(1, 1, taps, padding="same", bias=False)

    def forward(self, x):
        return self.layer(x[:, None])[:, 0]


class Unseeded(Filter):
    def __init__(self):
        super().__init__()
        self.layer.weight.data *= np.random.default_rng().uniform(1, 2)


class Mixture(nn.Module):
    """Its random numbers are not in its state dictionary."""

    def __init__(self):
        super().__init__()
        self.names = ["a", "b"]
        self.mix = torch.rand(2, 2)

    def forward(self, x):
        return torch.stack([x.std(dim=-1), x.diff().std(dim=-1)], dim=-1).log() @ self.mix


OWN = [
    "model=mlp",
    "features=amplitude",
    f"denoise._target_={__name__}.Unseeded",
    f"+features.mine._target_={__name__}.Mixture",
]


def small_data(denoise, **changes):
    cohort = Simulated(subjects_per_class=4, sites=1, duration_s=2)
    return EmgDataModule(cohort, denoise=denoise, features="amplitude", min_batches=2, **changes)


def digest_of(folder):
    return state_digest(Checkpoint.read(folder / "model.ckpt").pipeline_state)


def assert_predicts_as_tested(folder):
    table = pd.read_csv(folder / "predictions.csv")
    rows = table[table["record"] == table["record"][0]]
    records = Simulated(subjects_per_class=4, sites=2, duration_s=3).records()
    record = next(r for r in records if r.name == table["record"][0])
    result = emgdl.load(folder, trust=True).predict(record.load())
    assert_allclose(result.window_probabilities, rows.filter(like="p_"), atol=1e-4)


@pytest.fixture(scope="module")
def own(train):
    return train(*OWN)[0]


def test_a_checkpoint_gives_the_runs_answers(own):
    assert_predicts_as_tested(own)


def test_a_lower_rate_meets_the_same_weights(own):
    x = torch.randn(1, 4000)
    first, second = (Checkpoint.read(own / "model.ckpt").pipeline() for _ in range(2))
    assert torch.equal(first.clean(x, 4000), second.clean(x, 4000))


def test_init_takes_the_weights_whatever_the_seed(own, train):
    folder, _ = train(f"init={own}", "trust=true", "allow_overlap=true", "seed=1")
    assert digest_of(folder) == digest_of(own)


def test_a_resumed_run_keeps_them_and_names_a_damaged_file(train, tmp_path, monkeypatch, cli):
    run = FoldTrainer.run

    def only_the_first(self, fold):
        if fold:
            raise KeyboardInterrupt
        return run(self, fold)

    with monkeypatch.context() as patch:
        patch.setattr(FoldTrainer, "run", only_the_first)
        with pytest.raises(KeyboardInterrupt):
            train(*OWN, "split.folds=2", folder=tmp_path / "run")
    damaged = tmp_path / "run/.progress/fold0.pt"
    damaged.write_bytes(damaged.read_bytes()[:999])
    status, _, err = cli("train", "resume=run")
    assert status == 2
    assert "fold0.pt is damaged. Delete" in err
    assert "resume=" not in err
    damaged.unlink()
    before = digest_of(tmp_path / "run/fold0")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    assert "model.ckpt --trust" in cli("train", "resume=run")[1]
    assert digest_of(tmp_path / "run") == before


@pytest.mark.release
def test_all_processes_use_the_same_weights(train_py, tiny, tmp_path):
    paths = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    own = [override.replace(__name__, Path(__file__).stem) for override in OWN]
    ddp = ["trainer=ddp", "trainer.accelerator=cpu", "hydra.run.dir=out"]
    process = train_py(*tiny, *own, *ddp, env=os.environ | {"PYTHONPATH": paths})
    _, err = process.communicate()
    assert process.returncode == 0, err  # the processes compare their weights


def test_drawn_weights_follow_the_seed_and_key_the_cache():
    settings = {"_target_": f"{__name__}.Filter"}
    before = torch.get_rng_state()
    first, again, other = (small_data(settings, seed=seed) for seed in (0, 0, 1))
    assert torch.equal(torch.get_rng_state(), before)
    for data in (first, again, other):
        data.setup()
    assert first.cache.signals.folder == again.cache.signals.folder
    assert not torch.equal(first.cache.signals[0], other.cache.signals[0])
    assert not torch.equal(first.cache.features[0], other.cache.features[0])


def test_an_objects_weights_are_in_lightnings_checkpoint(tmp_path):
    denoiser = Filter()
    data = small_data(denoiser)
    model = Mlp(data.shape)
    trainer = Trainer(max_epochs=1, default_root_dir=tmp_path, **QUIET)
    trainer.fit(model, data)
    path = trainer.checkpoint_callback.best_model_path
    restored = Checkpoint.read(Path(path)).pipeline().denoisers[8000]
    assert torch.equal(restored.layer.weight, denoiser.layer.weight)
    with pytest.warns(UserWarning, match="other weights in denoise"):
        trainer.test(model, small_data(Filter()), verbose=False)
    with pytest.raises(EmgdlError, match="other weights in denoise"):
        trainer.fit(model, small_data(Filter()), ckpt_path=path)


def test_normal_values_are_tied_to_the_denoisers_weights():
    stored = Checkpoint.read(checkpoint_path("lab_aware"))
    settings = stored.settings | {"denoise": {"_target_": f"{__name__}.Filter"}}
    first, second = (small_data(settings["denoise"], seed=k).pipeline.state for k in (0, 1))
    normals = Normals(3, 3, {}, cleaning_of(settings, first))
    with pytest.raises(EmgdlError, match="another denoise_weights"):
        Predictor(replace(stored, settings=settings, pipeline_state=second), normals=normals)


def test_a_checkpoint_without_the_weights_says_so(own, tmp_path):
    content = torch.load(own / "model.ckpt")
    del content["pipeline_state"]
    torch.save(content | {"format_version": 2}, tmp_path / "old.ckpt")
    recording = emgdl.Recording(emgdl.simulate("healthy").signal, 8000)
    warnings = emgdl.load(tmp_path / "old.ckpt", trust=True).predict(recording).warnings
    assert any("did not store the weights of denoise" in warning for warning in warnings)
