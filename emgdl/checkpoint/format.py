"""The checkpoint format, which docs/checkpoints.md specifies: tensors and plain values only."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import torch

import emgdl
from emgdl.checkpoint.named import named_weights_in, names
from emgdl.checkpoint.upgrades import CHECKPOINT_FORMAT, upgraded_checkpoint
from emgdl.cohorts.base import shared_name_of
from emgdl.cohorts.digests import Seen, seen_in
from emgdl.data.datamodule import EmgDataModule
from emgdl.denoise.weights_file import FORMAT as DENOISER_FORMAT
from emgdl.errors import listing, require
from emgdl.pipeline import SignalPipeline
from emgdl.pipeline.part_state import PipelineState, state_digest
from emgdl.pipeline.windowing import CURRENT_RULES, Rules
from emgdl.quality.screening import Reference
from emgdl.settings import Settings, with_nested_defaults
from emgdl.trust import check_targets
from emgdl.utils.tensor_files import damaged, load_tensors, save_tensors

FORMAT = "emgdl-checkpoint"
LIGHTNING_KEY = "emgdl"  # under which a file of Lightning's holds all but the weights
SETTINGS = ("preprocess", "denoise", "features", "select", "model", "vote")

Weights = dict[str, Any]  # a state dictionary


class TrainedOn(TypedDict):
    data: str
    simulated: bool
    subjects: int
    records: int


@dataclass(frozen=True)
class Checkpoint:
    settings: Settings  # those in SETTINGS
    classes: list[str]
    members: list[Weights]  # one model's, or one per fold
    trained_on: TrainedOn
    reference: Reference
    shape: Settings  # the fields of the model's Shape
    seen: Seen
    rules: Rules
    pipeline_state: PipelineState | None = None  # None if the file's format did not store it
    decision: Any = None  # an `OperatingPoint`, if the run had one
    # By the kind of call, the probability from which each class is possible.
    limits: dict[str, list[float]] = field(default_factory=dict)
    # Each member's `model` settings, if the folds chose different ones. `settings` has the first's.
    member_models: list[Settings] = field(default_factory=list)
    merged_labels: dict[str, str] = field(default_factory=dict)  # the class of each, if another
    caveat: str | None = None  # given with each prediction that has no normal values
    name: str | None = None  # of named weights
    emgdl_version: str = emgdl.__version__  # the one that wrote it
    path: Path | str = "The checkpoint"  # for messages; it is not stored

    @classmethod
    def describing(
        cls, data: EmgDataModule, rows: np.ndarray, model: Settings, ancestor: "Checkpoint | None"
    ) -> "Checkpoint":
        """One without members, for the `model`, `select` and `vote` settings and these windows."""
        windows = data.index.windows.iloc[rows]
        settings = model | data.pipeline.settings | {"model": with_nested_defaults(model["model"])}
        return cls(
            settings={key: settings[key] for key in SETTINGS},
            classes=data.classes,
            members=[],
            trained_on=TrainedOn(
                data=shared_name_of(data.cohort),
                simulated=data.cohort.simulated,
                subjects=int(windows["subject"].nunique()),
                records=int(windows["record"].nunique()),
            ),
            reference=data.quality.reference(rows),
            shape=dict(vars(data.shape)),
            seen=seen_in(data.index.records_of(rows), ancestor.seen if ancestor else None),
            rules=CURRENT_RULES,
            pipeline_state=data.pipeline.state,
            merged_labels=data.selection.merged_labels,
        )

    def of_member(self, member: int) -> "Checkpoint":
        """The checkpoint of one member alone."""
        own = {"model": self.member_models[member]} if self.member_models else {}
        members = [self.members[member]]
        return replace(self, settings=self.settings | own, members=members, member_models=[])

    def pipeline(self) -> SignalPipeline:
        """The pipeline that the members were trained behind."""
        pipeline = SignalPipeline(self.settings, state=self.pipeline_state)
        if self.pipeline_state is None:
            pipeline.unstored = list(pipeline.state)
            pipeline.state = {}
        return pipeline

    def content(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "path"}
        return {"format": FORMAT, "format_version": CHECKPOINT_FORMAT} | fields

    def save(self, path: Path) -> None:
        save_tensors(path, self.content())

    def weights_digest(self) -> str:
        """Equal for checkpoints whose members and pipelines hold the same tensors.

        Files of normal values store it, so its definition must not change.
        """
        digest = hashlib.sha256()
        for member in self.members:
            for value in member.values():
                if isinstance(value, torch.Tensor):
                    digest.update(value.cpu().float().numpy().tobytes())
        if self.pipeline_state:
            digest.update(state_digest(self.pipeline_state).encode())
        return digest.hexdigest()[:16]

    def whole_digest(self) -> str:
        """It also covers what members hold besides tensors, such as a scikit-learn estimator."""
        values = [value for member in self.members for value in member.values()]
        others = [value for value in values if not isinstance(value, torch.Tensor)]
        return state_digest([self.weights_digest(), others]) if others else self.weights_digest()

    @classmethod
    def load(cls, path: Path, *, trust: bool = False) -> "Checkpoint":
        checkpoint = cls.read(path)
        if not trust:
            check_targets(checkpoint.settings | {"members": checkpoint.member_models}, path)
        return checkpoint

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        """The file's content. Build nothing from it before `check_targets`."""
        require(
            path.is_file(),
            f"{path} does not exist. Name the model.ckpt of a finished run, or one of the "
            f"package's models: {listing(names())}.",
        )
        checkpoint = cls.from_content(load_tensors(path), path)
        if named := named_weights_in(path):
            return replace(checkpoint, name=named.name, caveat=named.caveat)
        return checkpoint

    @classmethod
    def from_content(cls, content: Any, path: Path | str) -> "Checkpoint":
        try:
            if isinstance(content, dict) and LIGHTNING_KEY in content:
                content = content[LIGHTNING_KEY] | {"members": [content["state_dict"]]}
            require(
                not isinstance(content, dict) or content.get("format") != DENOISER_FORMAT,
                f"{path} holds a denoiser, not a classifier. Use it with denoise=gcd_net "
                "denoise.weights=RUN, or with emgdl denoise --method gcd_net --weights RUN.",
            )
            require(
                isinstance(content, dict) and content.get("format") == FORMAT,
                f"{path} is not an emgdl checkpoint. Name the model.ckpt of a finished run.",
            )
            content = upgraded_checkpoint(content, path) | {"path": path}
            return cls(**{name: content[name] for name in cls.__dataclass_fields__})
        except (AttributeError, IndexError, KeyError, TypeError) as error:
            raise damaged(path, error) from error
