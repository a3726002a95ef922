"""The groups `loss`, `optimizer` and `scheduler`, and settings that nothing reads."""

import math

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from emgdl import EmgdlError
from emgdl.optim import Cosine, FocalLoss
from emgdl.optim.choices import GROUPS, with_listed_weights
from emgdl.settings import options
from emgdl.training.overrides import compose

MLP = ["model=mlp", "features=amplitude"]
THE_MLPS_OWN = {"loss=cross_entropy", "optimizer=adamw", "scheduler=one_cycle"}
QUICK = {"loss=focal", "optimizer=muon", "scheduler=cosine"}
CHOICES = [f"{group}={name}" for group in GROUPS for name in options(group) if name != "auto"]


def weights_of(run):
    return torch.load(run[0] / "model.ckpt")["members"][0]["layers.1.weight"]


def rates_of(folder):
    events = EventAccumulator(str(folder)).Reload()
    return [event.value for event in events.Scalars("step/learning_rate")]


@pytest.fixture(scope="module")
def usual(train):
    return weights_of(train(*MLP, "logger=none"))


@pytest.mark.parametrize(
    "choice", [pytest.param(c, marks=() if c in QUICK else pytest.mark.release) for c in CHOICES]
)
def test_each_option_is_obeyed(train, usual, choice):
    weights = weights_of(train(*MLP, choice, "logger=none"))
    assert torch.equal(weights, usual) == (choice in THE_MLPS_OWN)


def test_any_optimiser_and_scheduler_by_its_target(train):
    optimizer = ["+optimizer._target_=torch.optim.RMSprop", "+optimizer.lr=0.02"]
    scheduler = [
        "+scheduler._target_=torch.optim.lr_scheduler.ExponentialLR",
        "+scheduler.gamma=0.5",
    ]
    rates = rates_of(train(*MLP, *optimizer, *scheduler)[0])
    assert rates == pytest.approx([0.02] * 3 + [0.01] * 3)


def test_both_keys_set_the_same_rate_in_fine_tuning(train):
    start = f"init={train(*MLP, 'logger=none')[0]}"
    of_model, of_optimizer = (train(start, f"{key}.lr=0.02")[0] for key in ("model", "optimizer"))
    assert rates_of(of_model) == rates_of(of_optimizer)
    assert max(rates_of(of_model)) == pytest.approx(0.02 / 20)


def test_a_plateau_lowers_the_rate(train):
    never_better = ["scheduler.patience=0", "+scheduler.threshold=0.9", "trainer.max_epochs=3"]
    rates = rates_of(train(*MLP, "scheduler=plateau", "model.lr=0.01", *never_better)[0])
    assert rates[::3] == pytest.approx([0.01, 0.01, 0.003])


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["model=lda", "optimizer=sgd"], "cannot obey optimizer"),
        (["model=lda", "loss=focal"], "cannot obey loss"),
        (
            [
                *MLP,
                "model.optimizer=cg",
                "model.dropout=0",
                "loader.batch_size=null",
                "scheduler=cosine",
            ],
            "cannot obey scheduler",
        ),
        ([*MLP, "optimizer.lr=0.1", "model.lr=0.2"], r"model\.lr would have no effect"),
        ([*MLP, "optimizer=sgd", "+optimizer.momentun=0"], r"Did you mean optimizer\.momentum"),
        ([*MLP, "+optimiser.lr=1"], r"Did you mean optimizer\.lr"),
        ([*MLP, "scheduler=cosine", "+scheduler.interval=epoch"], "cannot step by epoch"),
        ([*MLP, "+loss._target_=torch.nn.MSELoss"], "loss cannot be used"),
        ([*MLP, "+optimizer._target_=torch.optim.SparseAdam"], "optimizer cannot be used.*dense"),
        ([*MLP, "+epochs=1"], r"Did you mean trainer\.max_epochs"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(train, overrides, cause):
    with pytest.raises(EmgdlError, match=cause):
        train(*overrides)


def test_a_key_that_another_refers_to_is_accepted():
    assert compose(["+rate=0.5", "model.lr=${rate}"])["model"]["lr"] == 0.5


def test_focal_loss_by_its_formula():
    logits = torch.tensor([[0.7, 0.2, 0.1], [0.5, 0.4, 0.1]]).log()
    expected = -(0.3**2 * math.log(0.7) + 0.6**2 * math.log(0.4)) / 2
    assert FocalLoss(gamma=2)(logits, torch.tensor([0, 1])) == pytest.approx(expected)
    weighted = -(0.3**2 * math.log(0.7) + 3 * 0.6**2 * math.log(0.4)) / 2
    loss = FocalLoss(gamma=2, weight=torch.tensor([1.0, 3, 1]))
    assert loss(logits, torch.tensor([0, 1])) == pytest.approx(weighted)


def test_a_loss_weighs_classes_by_name():
    loss = {"weight": {"myopathy": 2.5}}
    assert with_listed_weights(loss, ["healthy", "myopathy"]) == {"weight": [1, 2.5]}
    assert with_listed_weights(loss, ["normal", "abnormal"]) == {"weight": [1, 1]}
    with pytest.raises(EmgdlError, match="names myopaty"):
        with_listed_weights({"weight": {"myopaty": 2}}, ["healthy", "myopathy"])


def test_the_cosine_is_torchs_after_its_warm_up():
    ours, theirs = (torch.optim.SGD([torch.zeros(1)], lr=0.1) for _ in range(2))
    schedule = Cosine(ours, total_steps=20, warm_up_share=0.1)
    reference = torch.optim.lr_scheduler.CosineAnnealingLR(theirs, 18)
    for step in range(20):
        expected = 0.05 * (step + 1) if step < 2 else reference.get_last_lr()[0]
        assert schedule.get_last_lr()[0] == pytest.approx(expected)
        ours.step()
        theirs.step()
        schedule.step()
        if step >= 2:
            reference.step()
