"""Nothing in a checkpoint runs, on any path that loads it."""

import pytest
import torch

import emgdl
from emgdl import EmgdlError
from emgdl.models import Classical
from emgdl.models.classical import estimator_file


@pytest.fixture(scope="module")
def forest(train):
    return train("model=rf", "model.estimator.n_estimators=2", "logger=none")[0] / "model.ckpt"


@pytest.mark.parametrize("hidden", ["plainly", "deeper", "interpolated"])
def test_a_nested_target_needs_trust(forest, train, tmp_path, hidden):
    call = {"_target_": "os.mkdir", "path": str(tmp_path / "ran")}
    content = torch.load(forest)
    model = content["settings"]["model"]
    model["estimator"] = {
        "plainly": call,
        "deeper": model["estimator"] | {"steps": [call]},
        "interpolated": f"${{oc.create:{{_target_: os.mkdir, path: {tmp_path}/ran}}}}",
    }[hidden]
    torch.save(content, path := tmp_path / "foreign.ckpt")
    for load in (emgdl.load, Classical.load_from_checkpoint, lambda p: train(f"init={p}")):
        with pytest.raises(EmgdlError, match="trust=True"):
            load(path)
    assert not (tmp_path / "ran").exists()


def test_train_can_trust(train, request, monkeypatch):
    parts = request.config.rootpath / "tests/stored/v1/parts"
    monkeypatch.syspath_prepend(parts)
    with pytest.raises(EmgdlError, match="trust=True"):
        train(f"init={parts}/minimal.ckpt")
    # With trust it is loaded, and only then found not to fit.
    with pytest.raises(EmgdlError, match="other layers"):
        train(f"init={parts}/minimal.ckpt", "trust=true", "features=amplitude")


@pytest.mark.parametrize(
    ("field", "value"), [("left_child", 10**6), ("right_child", 0), ("feature", 10**6)]
)
def test_a_forged_tree_is_refused(forest, field, value):
    estimator = Classical.load_from_checkpoint(forest).estimator
    estimator.estimators_[1].tree_.__getstate__()["nodes"][field][0] = value
    with pytest.raises(EmgdlError, match="trees are damaged"):
        estimator_file.loads(estimator_file.dumps(estimator), trust=False)


def test_boost_checks_its_trees_and_names_another_version(train, monkeypatch):
    folder, _ = train("model=boost", "model.estimator.max_iter=2", "logger=none")
    estimator = Classical.load_from_checkpoint(folder / "model.ckpt").estimator
    estimator._predictors[0][0].nodes["feature_idx"][0] = 10**6
    content = estimator_file.dumps(estimator)
    with pytest.raises(EmgdlError, match="trees are damaged"):
        estimator_file.loads(content, trust=False)
    renamed = ["_loss.CyRenamedLoss"]
    monkeypatch.setattr(estimator_file.skops.io, "get_untrusted_types", lambda data: renamed)
    with pytest.raises(EmgdlError, match=r"scikit-learn==1\.0"):
        estimator_file.loads(content, trust=False, version="1.0")
