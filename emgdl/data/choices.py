"""The DataModule's arguments: a config option's name, its settings, or an object."""

import warnings
from collections.abc import Sequence
from typing import TypeVar

import torch
from lightning.pytorch.strategies import Strategy
from omegaconf import OmegaConf
from torch import nn

from emgdl.cohorts.simulator import simulate
from emgdl.denoise.contract import stored_settings_of
from emgdl.errors import EmgdlError, require
from emgdl.features.base import Concatenation
from emgdl.pipeline import SignalPipeline
from emgdl.pipeline.part_state import PartState, PipelineState, build_part, state_digest, weights_of
from emgdl.pipeline.preprocess import Preprocess
from emgdl.settings import INCOMPLETE, Settings, build, configure, defaults, plain, settings_of
from emgdl.utils.storage import bundled

T = TypeVar("T")
Part = str | Settings | nn.Module


def options_from(choice: str | Settings | T, key: str, cls: type[T]) -> T:
    """A Split or Preprocess from an option's name, or from the settings that differ."""
    if isinstance(choice, cls):
        return choice
    if isinstance(choice, str):
        choice = {name: value for name, value in defaults(key, choice).items() if name != "seed"}
    if not isinstance(choice, dict):
        raise EmgdlError(f"{key}={choice!r} is not valid. Give a name, or a {cls.__name__}.")
    return configure(key, cls, choice)


def signal_network_defaults() -> Settings:
    """The `preprocess` and `loader` settings of conf/signal_network.yaml."""
    loader = plain(OmegaConf.load(bundled("conf") / "signal_network.yaml")["loader"])  # type: ignore[index]
    return {"preprocess": defaults("preprocess", "one_second"), "loader": loader}


def module_from(choice: Part | None, key: str) -> nn.Module:
    if isinstance(choice, nn.Module):
        return choice
    return build(key, choice if isinstance(choice, dict) else defaults(key, choice or "none"))


def pipeline_from(
    preprocess: Preprocess,
    denoise: Part | None,
    features: Part | Sequence[Part] | None,
    seed: int = 0,
) -> SignalPipeline:
    """The pipeline, with each object as settings and weights where those rebuild it exactly."""
    objects: dict[str, nn.Module] = {}
    state: PipelineState = {}

    def described(key: str, part: Settings | nn.Module, fs: float) -> Settings:
        if isinstance(part, dict):
            return part
        require(isinstance(part, nn.Module), f"{key}={part!r} is neither a name nor an nn.Module.")
        settings = settings_of(part) | stored_settings_of(part)
        if stored_settings_of(part):
            settings.pop(INCOMPLETE, None)
        built_for = settings.pop("fs", fs)
        require(
            built_for == fs,
            f"{key} was built for {built_for} Hz, and would get signals at {fs:g} Hz. "
            "Build it for that rate, or change preprocess.",
        )
        if _rebuilds(key, settings, part, fs):
            if weights := weights_of(key, part):
                state[key] = PartState(weights=weights, seed=None)
            return settings
        warnings.warn(
            f"{key} is a {type(part).__name__} that its arguments do not rebuild, so emgdl.load "
            "will refuse this model's checkpoints. Use an importable class that extends "
            "emgdl.denoise.Denoiser or emgdl.features.FeatureSet, and takes plain values.",
            stacklevel=4,
        )
        objects[key] = part
        return {"_target_": settings["_target_"], INCOMPLETE: []}

    if denoise is None or isinstance(denoise, str):
        denoise = defaults("denoise", denoise or "none")
    rate = preprocess.fs / preprocess.decimation
    settings = {
        "preprocess": dict(vars(preprocess)),
        "denoise": described("denoise", denoise, preprocess.fs),
        "features": {
            name: described(f"features.{name}", part, rate)
            for name, part in feature_sets(features).items()
        },
    }
    return SignalPipeline(settings, objects, state=state, seed=seed)


def require_same_weights(pipeline: SignalPipeline, strategy: Strategy) -> None:
    """Every process must call this, and all of them raise the error."""
    objects = {key: part.state_dict() for key, part in pipeline.objects.items()}
    own = state_digest([pipeline.state, objects])
    require(
        strategy.reduce_boolean_decision(strategy.broadcast(own) == own, all=True),
        "The denoiser or a feature set has other weights in each process. "
        "Call lightning.seed_everything before you build it, or load its weights from a file.",
    )


def feature_sets(choice: Part | Sequence[Part] | None) -> Settings:
    """Each set's settings or object, by name."""
    if choice is None or isinstance(choice, str):
        return defaults("features", choice or "none")
    if isinstance(choice, Concatenation):
        return dict(zip(choice.keys, choice.sets, strict=True))
    if isinstance(choice, dict):
        return {"features": choice} if "_target_" in choice else choice
    if not isinstance(choice, Sequence):
        return {type(choice).__name__.lower(): choice}
    sets: Settings = {}
    for item in choice:
        for name, part in feature_sets(item).items():
            sets[f"{name}{len(sets)}" if name in sets else name] = part
    return sets


@torch.no_grad()
def _rebuilds(key: str, settings: Settings, part: nn.Module, fs: float) -> bool:
    """Whether the settings and the part's weights give a module that does the same."""
    try:
        stored = PartState(weights=weights_of(key, part), seed=None)
        twin, _ = build_part(key, settings, fs, 0, stored)
    except (EmgdlError, TypeError):
        return False
    probe = torch.tensor(simulate("neuropathy", fs=fs, duration_s=1).signal).float()[None]
    try:
        return torch.equal(twin.eval()(probe.clone()), part.eval()(probe.clone()))
    except RuntimeError:  # it takes windows of one length only
        return False
