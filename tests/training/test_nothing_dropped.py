"""An option is obeyed or refused, and a warning that a user can act on is shown."""

import shutil

import numpy as np
import pytest
import torch

import emgdl
from emgdl import EmgdlError
from emgdl.checkpoint.named import checkpoint_path
from emgdl.data.batches import TrainingSet
from emgdl.features import FeatureSet
from emgdl.models import Classical
from emgdl.pipeline import Shape
from emgdl.training.init import resolve_init
from emgdl.training.overrides import compose, compose_run


def test_a_subspace_ensemble_keeps_the_classes_balanced():
    generator = torch.Generator().manual_seed(0)
    label = (torch.arange(2000) % 10 == 0).long()
    x = torch.randn(2000, 8, generator=generator) + 0.4 * label[:, None]
    weight = (0.5 / label.bincount().double())[label]
    model = Classical(Shape(2, 8, 8, 8000), estimator="logreg", ensemble="subspace")
    model.prepare(TrainingSet(x, label, weight, torch.arange(2000)))
    minority = torch.randn(1000, 8, generator=generator) + 0.4
    assert model(minority, minority).argmax(dim=-1).float().mean() > 0.6  # 0.71 at best


def test_a_whole_batch_keeps_the_classes_balanced():
    class Uneven(emgdl.data.Simulated):
        def records(self):
            return [r for r in super().records() if r.label == "healthy" or r.name.endswith("-0")]

    cohort = Uneven(subjects_per_class=3, sites=4, duration_s=1)
    data = emgdl.data.EmgDataModule(cohort, features="amplitude", batch_size=None)
    (batch,) = data.train_dataloader()
    assert batch.label.bincount().tolist() == [8, 8, 8]
    assert set(batch.row.tolist()) == set(data.rows("train"))


def test_an_experiment_outranks_init():
    overrides = ["init=shipped", "experiment=khan2019"]
    settings, _ = resolve_init(compose(overrides), overrides)
    own = compose(["experiment=khan2019"])
    assert all(settings[key] == own[key] for key in ("model", "features", "denoise", "preprocess"))


def test_max_steps_keeps_validation_and_calibration(train):
    folder, metrics = train("model=mlp", "features=amplitude", "+trainer.max_steps=2", "refit=true")
    assert metrics["validation"]["record"]["n"] == 6
    assert torch.load(folder / "model.ckpt")["members"][0]["temperature"] != 1


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ("model=mlp features=amplitude +trainer.limit_val_batches=0", "neither calibrated"),
        ("model=logreg model.estimator.max_iter=1", "did not converge"),
    ],
)
def test_warnings_reach_the_summary(cli, no_rendering, tiny, overrides, warning):
    assert warning in cli("train", *tiny, *overrides.split())[1]


class Logarithm(FeatureSet):
    def __init__(self):
        super().__init__()
        self.names = ["log_of_least"]

    def measure(self, x):
        return x.amin(dim=-1, keepdim=True).log()


@pytest.mark.filterwarnings("ignore:features")
def test_a_feature_sets_nan_is_noticed():
    cohort = emgdl.data.Simulated(subjects_per_class=3, sites=1, duration_s=1)
    with pytest.raises(EmgdlError, match="features gave NaN"):
        emgdl.data.EmgDataModule(cohort, features=Logarithm()).setup()


def test_a_copy_of_the_shipped_model_keeps_its_caveat(tmp_path):
    copy = emgdl.load(shutil.copy(checkpoint_path("lab_aware"), tmp_path / "mine.ckpt"))
    warnings = copy.predict(emgdl.Recording(np.zeros(100), 8000)).warnings
    assert any("two laboratories" in warning for warning in warnings)


def test_runs_of_one_second_get_folders_of_their_own():
    assert len({compose_run([]).folder for _ in range(3)}) == 3
