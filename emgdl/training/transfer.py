"""Starting a model from a checkpoint's weights, all or its encoder's, and freezing them."""

from dataclasses import replace
from typing import Literal

import torch
from torch import Tensor

from emgdl.checkpoint.format import Checkpoint, Weights
from emgdl.errors import listing, require
from emgdl.models.base import Classifier
from emgdl.models.loading import build_model, load_members
from emgdl.settings import Settings, checked


def start_from_checkpoint(
    model: Classifier, settings: Settings, init: Checkpoint, member: int, *, same_classes: bool
) -> frozenset[str]:
    """Load the weights as `init_layers` and `freeze` say. Return the names that start anew."""
    freeze = checked("freeze", settings["freeze"], bool)
    layers = checked("init_layers", settings["init_layers"], Literal["all", "encoder"])
    weights = init.members[member % len(init.members)]
    untrained = model.state_dict()
    if layers == "encoder":
        weights = _encoder_weights(replace(init, members=[weights]), model)
        new = head = frozenset(untrained.keys() - weights.keys())
    else:
        head = _entries_by_class(model, settings) if freeze or not same_classes else frozenset()
        new = frozenset() if same_classes else head
    model.untrained_parameters = new
    model.start_from(weights | {name: untrained[name] for name in new})
    if freeze:
        _freeze_all_but(model, head)
    return new


def freeze_pretrained(model: Classifier) -> None:
    """Freeze what `model.weights` has loaded, but for a last layer that gives the logits."""
    frozen = model.loaded_entries - model.own_last_layer
    _freeze_all_but(model, frozenset(model.state_dict().keys() - frozen))


def _encoder_weights(init: Checkpoint, model: Classifier) -> Weights:
    (source,) = load_members(init, trust=True)  # its targets were checked when it was read
    heads = source.own_last_layer | model.own_last_layer
    stored, own = (
        {name: value for name, value in _encoder_state(each).items() if name not in heads}
        for each in (source, model)
    )
    require(
        stored and own,
        "init_layers=encoder needs an encoder with weights, in init and in the model. Drop it.",
    )
    other = [
        name
        for name in stored | own
        if name not in stored or name not in own or stored[name].shape != own[name].shape
    ]
    require(
        not other,
        f"init has another encoder: {listing(other, 4)} differ. Drop the overrides that change it.",
    )
    return stored


def _encoder_state(model: Classifier) -> Weights:
    encoder = getattr(model, "encoder", None)
    for name, module in model.named_modules():
        if encoder is not None and module is encoder:
            return module.state_dict(prefix=f"{name}.")
    return {}


def _entries_by_class(model: Classifier, settings: Settings) -> frozenset[str]:
    """The state of the layers whose size depends on the number of classes."""
    if model.own_last_layer:  # its size is among the encoder's settings, so it cannot be widened
        settings = settings | {"model": settings["model"] | {"head": "dense"}}
    with torch.random.fork_rng(devices=[]):
        wider = build_model(settings, replace(model.shape, classes=model.shape.classes + 1))
    own = model.state_dict()
    resized = {
        name
        for name, value in wider.state_dict().items()
        if isinstance(value, Tensor) and name in own and value.shape != own[name].shape
    }
    resized |= model.own_last_layer
    layers = {name.rpartition(".")[0] for name in resized} - {""}
    return frozenset(name for name in own if name in resized or name.rpartition(".")[0] in layers)


def _freeze_all_but(model: Classifier, head: frozenset[str]) -> None:
    for name, parameter in model.named_parameters():
        parameter.requires_grad_(parameter.requires_grad and name in head)
    require(
        any(parameter.requires_grad for parameter in model.parameters()),
        "freeze=true would leave no layer to train by gradients. Drop it.",
    )
    for name, module in model.named_modules():
        if getattr(module, "track_running_stats", False) and f"{name}.running_mean" not in head:
            module.eval()  # its statistics are frozen too; Lightning keeps each module's mode
