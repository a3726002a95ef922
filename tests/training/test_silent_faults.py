"""Runs give the right result, or refuse, where a wrong one would go unnoticed."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import LightningModule, Trainer

import emgdl
from emgdl import EmgdlError
from emgdl.checkpoint.format import Checkpoint
from emgdl.data.batches import TrainingSet
from emgdl.models import Classical
from emgdl.optim.muon import MuonAndAdamW
from emgdl.pipeline import Shape
from emgdl.reports.run_figures import save_figures
from emgdl.training.callbacks import BestEpoch
from emgdl.training.init import resolve_init
from emgdl.training.overrides import compose, quoted
from emgdl.training.run_folder import REPLACEMENT, claimed
from emgdl.utils.devices import device_for_transforms

STORED = Path(__file__).parents[1] / "stored"
SVC = {"_target_": "sklearn.svm.SVC"}
LOGREG = {"_target_": "sklearn.linear_model.LogisticRegression"}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([], [0.9, None]),
        (["decision.specificity=0.8"], [None, 0.8]),
        (["decision.sensitivity=null"], [None, None]),
    ],
)
def test_init_keeps_the_target_of_the_operating_point(tmp_path, given, expected):
    content = Checkpoint.read(STORED / "v5/run/model.ckpt").content()
    point = {"measure": "sensitivity", "target": 0.9, "threshold": 0.3}
    torch.save(content | {"decision": point}, tmp_path / "model.ckpt")
    overrides = [f"init={tmp_path}", *given]
    settings, _ = resolve_init(compose(overrides), overrides)
    assert list(settings["decision"].values()) == expected


def test_overwrite_removes_the_old_figures_but_not_the_users(tmp_path, no_rendering):
    run = shutil.copytree(STORED / "v5/run", tmp_path / "run")
    assert save_figures(run, run / "figures", "svg", overwrite=False)
    (run / "figures/roc_mine.svg").write_text("mine")
    with claimed(run / REPLACEMENT, {"resume": False}, [], None):
        pass
    assert [file.name for file in (run / "figures").iterdir()] == ["roc_mine.svg"]


def test_a_finished_run_is_not_resumed_on_other_data(train, quick, tmp_path):
    rows = ["path,label,subject,fs,unit"]
    for k, label in enumerate(["healthy", "myopathy"] * 5):
        np.save(tmp_path / f"{k}.npy", emgdl.simulate(label, subject=k, duration_s=1).signal)
        rows.append(f"{k}.npy,{label},p{k},8000,mV")
    manifest, run = tmp_path / "manifest.csv", tmp_path / "run"
    manifest.write_text("\n".join(rows[:9]))
    overrides = ["data=folder", f"data.root={tmp_path}", "model=nb", "features=amplitude"]
    _, metrics = train(*overrides, "+trainer.deterministic=true", base=quick, folder=run)
    assert not torch.are_deterministic_algorithms_enabled()
    assert emgdl.train(f"resume={run}").metrics["data"] == metrics["data"]
    for changed in (rows, [row.replace("0.npy,healthy", "0.npy,myopathy") for row in rows[:9]]):
        manifest.write_text("\n".join(changed))
        with pytest.raises(EmgdlError, match=f"had 8 records, and there are {len(changed) - 1}"):
            emgdl.train(f"resume={run}")


def fitted(estimator):
    label = torch.arange(3).repeat(10)
    x = torch.eye(3)[label] + 0.1 * torch.randn(30, 3, generator=torch.Generator().manual_seed(0))
    model = Classical(Shape(classes=3, features=3, window=8, fs=8000), estimator=estimator)
    model.prepare(TrainingSet(features=x, label=label, weight=torch.ones(30) / 30, group=label))
    return model, x, label


def voting(kind):
    members = [["linear", LOGREG], ["bayes", {"_target_": "sklearn.naive_bayes.GaussianNB"}]]
    return {"_target_": "sklearn.ensemble.VotingClassifier", "estimators": members, "voting": kind}


@pytest.mark.parametrize(
    "estimator",
    [
        SVC | {"decision_function_shape": "ovo"},
        {
            "_target_": "sklearn.ensemble.BaggingClassifier",
            "estimator": SVC | {"decision_function_shape": "ovo"},
        },
        {"_target_": "sklearn.multiclass.OneVsRestClassifier", "estimator": SVC},
        {"_target_": "sklearn.multiclass.OneVsOneClassifier", "estimator": LOGREG},
        voting("soft"),
    ],
)
def test_an_estimators_scores_are_those_of_the_classes(estimator):
    model, x, label = fitted(estimator)
    assert torch.equal(model(x, x).argmax(dim=-1), label)


def test_an_estimator_without_scores_is_refused():
    with pytest.raises(EmgdlError, match=r"no scores.*voting=soft"):
        fitted(voting("hard"))


def test_estimators_have_versions_of_their_own():
    stored = Checkpoint.read(STORED / "v5/run/model.ckpt")
    first, second = (
        Checkpoint(**vars(stored) | {"members": [fitted(name)[0].state_dict()]})
        for name in ("logreg", "nb")
    )
    assert first.whole_digest() != second.whole_digest()
    assert first.weights_digest() == second.weights_digest()  # which normal values store


@pytest.mark.parametrize("key", ["hydra.run.dir", "hydra.sweep.dir", "+trainer.default_root_dir"])
@pytest.mark.parametrize("value", ["~/x", "'~/x'"])
def test_the_home_folder_is_expanded(key, value):
    assert quoted(f"{key}={value}") == f"{key}='{Path.home()}/x'"


def test_values_may_have_any_letters():
    where = "data.where={site:[Zürich, São Paulo,'Genève, GE'],age:[18,65], muscle:三角筋}"
    assert compose([where])["data"]["where"] == {
        "site": ["Zürich", "São Paulo", "Genève, GE"],
        "age": [18, 65],
        "muscle": "三角筋",
    }
    assert quoted("data.root=~/a,Zürich", sweep=True) == "data.root='~/a','Zürich'"
    with pytest.raises(EmgdlError, match="beyond ASCII in a config file"):
        compose(["data.where={größe:1}"])


def test_the_recorded_loss_is_whole_and_skipped_steps_are_left_out():
    class Skipping(LightningModule):
        def __init__(self):
            super().__init__()
            self.weight = torch.nn.Parameter(torch.zeros(()))

        def training_step(self, batch):
            return None if batch == 0 or self.current_epoch == 1 else 0 * self.weight + 3

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters())

    best = BestEpoch(0, None)
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    trainer = Trainer(
        accelerator="cpu", max_epochs=3, accumulate_grad_batches=2, callbacks=[best], **quiet
    )
    with pytest.warns(UserWarning, match="returned `None`"):
        trainer.fit(Skipping(), [0, 1, 2, 3])
    assert best.history == [{"train/loss": 3}, {}, {"train/loss": 3}]


def test_fused_muon_steps_alike_under_a_gradient_scaler():
    weights = []
    for fused in (False, True):
        weight = torch.nn.Parameter(torch.eye(3))
        optimizer = MuonAndAdamW([{"params": [weight], "muon": True}], lr=0.1, fused=fused)
        scaler = torch.amp.GradScaler("cpu")
        for factor in (1, math.inf, 2):  # the scaler skips the step that overflows
            optimizer.zero_grad()
            scaler.scale(factor * (weight - 2).square().sum()).backward()
            scaler.step(optimizer)
            scaler.update()
        weights.append(weight.detach())
    torch.testing.assert_close(*weights)


def test_transforms_leave_cuda_only_in_a_deterministic_run(monkeypatch):
    assert device_for_transforms(torch.device("cuda")).type == "cuda"
    monkeypatch.setattr(torch, "are_deterministic_algorithms_enabled", lambda: True)
    assert device_for_transforms(torch.device("cuda")).type == "cpu"
