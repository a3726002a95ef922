"""Every YAML file builds what it names."""

import pytest
import torch

from emgdl.data.splits import Split
from emgdl.settings import build, configure
from emgdl.storage import bundled
from emgdl.training.job import Job
from emgdl.training.overrides import compose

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
    assert Job(settings, tmp_path).chain.window > 0
    assert configure("split", Split, settings["split"]).folds > 0
    assert build("data", {k: v for k, v in settings["data"].items() if k != "classes"}).name


def test_the_strict_version_of_a_paper_changes_only_the_split():
    paper, strict = (compose(["experiment=jose2020", *more]) for more in ([], ["split=subject"]))
    assert strict == paper | {"split": paper["split"] | {"by": "subject"}}


def test_real_cepeda(real, train):
    assert train("experiment=cepeda2024", base=[])[1]["window"]["accuracy"] >= 0.98
