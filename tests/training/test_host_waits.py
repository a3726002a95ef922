"""A training step neither reads a value back from its device, nor blocks on a copy to it.

The steps run on torch's `meta` device, which holds no values, and is not the CPU.
"""

import traceback
from contextlib import ExitStack

import pytest
import torch
from lightning import Callback, Trainer
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from emgdl.models.loading import build_model
from emgdl.training.callbacks import BestEpoch
from emgdl.training.overrides import compose

META = torch.device("meta")


class BlockingCopies(TorchDispatchMode):
    """Reading a value back needs no mode, since it raises on this device."""

    def __init__(self):
        super().__init__()
        self.places = []

    def note(self):
        own = [f for f in traceback.extract_stack() if "site-packages" not in f.filename]
        self.places.append(f"{own[-3].filename}:{own[-3].lineno}")

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        options = options or {}
        result = function(*arguments, **options)
        inputs = [x for x in tree_leaves([arguments, options]) if torch.is_tensor(x)]
        if any(torch.is_tensor(x) and x.is_meta for x in tree_leaves(result)):
            is_copy = function is torch.ops.aten._to_copy.default
            from_host = any(x.is_cpu and (x.ndim or is_copy) for x in inputs)
            if from_host and not options.get("non_blocking"):
                self.note()
        return result


class CopiedLists(TorchFunctionMode):
    """These copies happen before the dispatcher."""

    def __init__(self, copies):
        super().__init__()
        self.copies = copies

    def __torch_function__(self, function, types, arguments=(), options=None):
        result = function(*arguments, **(options or {}))
        if torch.is_tensor(result) and result.is_meta:
            if function is torch.Tensor.__getitem__:
                index = arguments[1] if isinstance(arguments[1], tuple) else arguments[1:]
                is_copied = any(isinstance(part, list) for part in index)
            else:
                is_copied = function in (torch.tensor, torch.Tensor.new_tensor)
            if is_copied:
                self.copies.note()
        return result


class Watched(Exception):
    pass


class SecondStep(Callback):
    """Watches from the end of the first step, which builds constants, to that of the second."""

    def __init__(self, modes, stack):
        self.modes, self.stack = modes, stack

    def on_train_batch_end(self, trainer, model, outputs, batch, step):
        assert outputs["loss"].is_meta
        if step:
            raise Watched
        for mode in self.modes:
            self.stack.enter_context(mode)


class OnMeta(SingleDeviceStrategy):
    def setup_environment(self):
        """The accelerator would refuse the device."""

    def reduce(self, tensor, *_, **__):
        return 1  # before the first step, Lightning reads back whether there are any batches

    def teardown(self):
        """The weights cannot return to the CPU."""


@pytest.mark.parametrize(
    "action",
    [
        lambda x: torch.ones(3).to(x),
        lambda x: x[torch.tensor([1])],
        lambda x: x[[0, 2]],
        lambda x: x.new_tensor(2.0),
    ],
)
def test_a_blocking_copy_is_found(action):
    x = torch.ones(3, device=META)
    with BlockingCopies() as copies, CopiedLists(copies):
        action(x)
    assert copies.places


@pytest.mark.parametrize("name", ["cnn_lstm", "ensemble", "resnet", "mlp"])
def test_a_step_does_not_wait(name, tiny, tiny_data, tmp_path, monkeypatch):
    overrides = [f"model={name}", "preprocess.window_s=0.125", "augment.summed_share=1"]
    overrides = overrides[:1] if name == "mlp" else overrides
    data = tiny_data(*overrides)
    data.setup()
    model = build_model(compose([*tiny, *overrides]), data.shape, 0)
    monkeypatch.setattr(model, "prepare", lambda _: None)  # what is fitted once, before any step
    copies = BlockingCopies()
    with ExitStack() as stack:
        trainer = Trainer(
            accelerator="cpu",
            strategy=OnMeta(META),
            callbacks=[BestEpoch(0, None), SecondStep([copies, CopiedLists(copies)], stack)],
            default_root_dir=tmp_path,
            max_epochs=1,
            limit_val_batches=0,
            log_every_n_steps=1,
            gradient_clip_val=1,
            enable_model_summary=False,
        )
        monkeypatch.setattr(trainer.fit_loop, "teardown", lambda: None)  # likewise, logged values
        with pytest.raises(Watched):
            trainer.fit(model, datamodule=data)
    assert not copies.places
