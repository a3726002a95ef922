"""Every YAML file builds what it names."""

import pytest
import torch

from emgdl.storage import bundled
from emgdl.training.fold import FoldTrainer
from emgdl.training.overrides import compose
from emgdl.training.processes import Processes
from emgdl.training.run import data_module
from emgdl.training.trainers import TrainerFactory

FILES = sorted(bundled("conf").glob("*/*.yaml"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}={file.stem}")
def test_it_builds(file, tmp_path):
    overrides = [f"{file.parent.name}={file.stem}"]
    if file.parent.name == "tuned":
        experiment, model = file.stem.split("_", 1)
        overrides = [f"experiment={experiment}", f"model={model}"]
        assert compose(overrides) != compose([*overrides, "tuned=nothing"])
    if overrides == ["data=folder"]:
        overrides.append(f"data.root={tmp_path}")
    if overrides == ["trainer=gpu"] and not torch.cuda.is_available():
        overrides.append("trainer.accelerator=cpu")
    settings = compose(overrides)
    data = data_module(settings)
    folds = FoldTrainer(
        settings,
        data,
        TrainerFactory(settings, tmp_path, Processes(settings["trainer"])),
        init=None,
    )
    assert folds.data.pipeline.window >= 8


def test_the_strict_version_of_a_paper_changes_only_the_split():
    paper, strict = (compose(["experiment=jose2020", *more]) for more in ([], ["split=subject"]))
    assert strict == paper | {"split": paper["split"] | {"by": "subject"}}


def test_real_cepeda(real, train):
    assert train("experiment=cepeda2024", base=[])[1]["window"]["accuracy"] >= 0.98
