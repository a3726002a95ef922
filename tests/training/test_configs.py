"""Every YAML file builds what it names."""

import pytest
import torch
from hydra.utils import get_class, instantiate
from omegaconf import OmegaConf

from emgdl.models import Classical
from emgdl.models.loading import build_model
from emgdl.optim.choices import GROUPS
from emgdl.settings import flatten
from emgdl.training.fold import FoldTrainer
from emgdl.training.overrides import compose
from emgdl.training.processes import Processes
from emgdl.training.run import data_module
from emgdl.training.trainers import TrainerFactory
from emgdl.utils.storage import bundled

# test_choices.py trains with each loss, optimiser and scheduler.
FILES = sorted(f for f in bundled("conf").glob("*/*.yaml") if f.parent.name not in GROUPS)


def marked(file):
    """Other tests build the many models, features, denoisers and cohorts."""
    is_quick = file.parent.name in ("callbacks", "logger", "task", "trainer")
    return pytest.param(file, marks=() if is_quick else pytest.mark.release)


def stated_in(file):
    """The file's own values, by their keys in a run's settings."""
    text = file.read_text("utf-8")
    content = OmegaConf.to_container(OmegaConf.create(text))
    content.pop("defaults", None)
    if not text.startswith("# @package _global_"):
        content = {file.parent.name: content}
    return {key: value for key, value in flatten(content) if "${" not in str(value)}


@pytest.mark.parametrize(
    "file", [*map(marked, FILES)], ids=lambda file: f"{file.parent.name}={file.stem}"
)
def test_it_builds(file, tmp_path):
    overrides = [f"{file.parent.name}={file.stem}"]
    if overrides == ["task=denoise"]:  # test_denoising.py trains it
        assert instantiate(compose(overrides)["model"]).network
        return
    if file.parent.name == "tuned":
        experiment, model = file.stem.split("_", 1)
        overrides = [f"experiment={experiment}", f"model={model}"]
        assert compose(overrides) != compose([*overrides, "tuned=nothing"])
    if overrides == ["data=folder"]:
        overrides.append(f"data.root={tmp_path}")
    if overrides == ["model=network"]:
        overrides.append("model.encoder._target_=torch.nn.Flatten")
    if overrides == ["trainer=gpu"] and not torch.cuda.is_available():
        overrides.append("trainer.accelerator=cpu")
    settings = compose(overrides)
    data = data_module(settings)
    trainers = TrainerFactory(settings, tmp_path, Processes(settings["trainer"]))
    FoldTrainer(settings, data, trainers, init=None)  # it refuses settings that do not fit together
    trainer = trainers.trainer(tmp_path, validates=True)
    model = build_model(settings, data.pipeline.shape(2))
    built = [
        data.cohort,
        data.augment,
        *data.pipeline.denoisers.values(),
        *data.pipeline.features.modules(),
        *trainer.callbacks,
        *trainer.loggers,
        *model.modules(),
        instantiate(model.recipe) if isinstance(model, Classical) else None,
    ]
    composed = dict(flatten(settings))
    overridden = {override.partition("=")[0] for override in overrides}
    for key, value in stated_in(file).items():
        if key in overridden:
            continue
        assert composed[key] == value, key
        if key.endswith("._target_"):
            assert get_class(value) in map(type, built), key


def test_the_strict_version_of_a_paper_changes_only_the_split():
    paper, strict = (compose(["experiment=jose2020", *more]) for more in ([], ["split=subject"]))
    assert strict == paper | {"split": paper["split"] | {"by": "subject"}}


@pytest.mark.release
def test_real_cepeda(real, train):
    assert train("experiment=cepeda2024", base=[])[1]["window"]["accuracy"] >= 0.98
