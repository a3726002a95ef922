"""A laboratory's normal values, and their file, which docs/patients.md specifies."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import geometric_mean
from typing import Any, Self

from pydantic import PositiveInt, TypeAdapter, ValidationError

from emgdl.checkpoint.upgrades import NORMALS_FORMAT, NORMALS_KIND_IN_FORMAT_1, upgraded_normals
from emgdl.errors import EmgdlError, require
from emgdl.normal_values.unit_limits import Limits, Positive
from emgdl.notices import notices
from emgdl.pipeline.part_state import PipelineState, state_digest
from emgdl.settings import Settings
from emgdl.utils import storage

FORMAT = "emgdl-normals"
# The measures do not depend on these.
WINDOWING = ("window_s", "hop_s", "decimation", "upright", "common_lengths")
REMEDY = "Write it again with: emgdl normals FOLDER -o FILE"
ENOUGH_PEOPLE = 3
FEW_PEOPLE = "The normal values rest on {} people, which is too few. Measure at least three."
FAR_GAIN = 2  # in either direction


@dataclass(frozen=True)
class NormalRange:
    """A measure's geometric `mean` over people, and where 95% of their records should lie."""

    mean: Positive
    low: Positive
    high: Positive


@dataclass(frozen=True)
class Comparison:
    """One measure of a recording, beside the normal values.

    Attributes:
        name: The measure, with its unit.
        value: The recording's.
        low: The lower end of the normal range.
        high: Its upper end.
        support: The log of the factor by which this measure favours the call over "healthy", or
            a healthy call over the next class. It is negative if it favours the other class.
    """

    name: str
    value: float
    low: float
    high: float
    support: float


@dataclass(frozen=True)
class Normals:
    """What healthy people measure in one laboratory. Get them from `emgdl.normals`.

    Attributes:
        people: How many were measured.
        records: How many of their recordings.
        measures: By name, each one's `mean`, `low` and `high`.
        pipeline: The filters and denoiser with which they were measured.
        warnings: What was left out or looks wrong. These name people, so they are not saved.
        kind: The `normals_kind` of the models that can use them.
        fitted: What each of the checkpoint's models fitted to these people, if anything.
        weights: A digest of those models' weights, if anything was fitted.
        muscles: Those that the recordings stated.
        needles: Likewise, the kinds of needle.
        limits: The normal limits of the motor `units` and of the `clouds`, for each muscle.
        ill_controls: If the people did not look healthy at any gain, the class that they resembled.
    """

    people: PositiveInt
    records: PositiveInt
    measures: dict[str, NormalRange]
    pipeline: Settings
    warnings: tuple[str, ...] = ()
    kind: str = NORMALS_KIND_IN_FORMAT_1
    fitted: tuple[Settings, ...] = ()
    weights: str | None = None
    muscles: tuple[str, ...] = ()
    needles: tuple[str, ...] = ()
    limits: Limits = field(default_factory=Limits)
    ill_controls: str | None = None

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write them as JSON, for `emgdl.load(normals=path)`."""
        file = Path(path).expanduser()
        storage.check_outputs(file, overwrite=overwrite)
        content = asdict(self)
        del content["warnings"]
        storage.write_json(file, {"format": FORMAT, "format_version": NORMALS_FORMAT} | content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or `emgdl normals` wrote."""
        content = _content_of(Path(path).expanduser())
        try:
            return TypeAdapter(cls).validate_python(content)
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"]))
            raise EmgdlError(f"{path} has a missing or wrong value at {place}. {REMEDY}") from None


def doubts_about(normals: Normals) -> list[str]:
    """The warnings that go with these values wherever they are used."""
    doubts = []
    if normals.ill_controls:
        doubts.append(
            f"The people behind the normal values look like {normals.ill_controls}, not healthy, "
            "so every result that uses them is uncertain. Check that they are healthy, and that "
            "the filters and the effort were the usual ones."
        )
    gains = [values["gain"] for values in normals.fitted if values.get("gain", 0) > 0]
    gain = geometric_mean(gains or [1])
    if not 1 / FAR_GAIN < gain < FAR_GAIN:
        doubts.append(
            f"The normal values scale every signal by a gain of {gain:.2g}, which is far from 1. "
            "Check the unit and the amplifier's gain, and that the controls are healthy."
        )
    return notices("normals", doubts)


def values_for_model(normals: Normals, member: int) -> Settings:
    """The `normals` argument of one model's `assess`: the measures' means, and what it fitted."""
    means = {name: normal.mean for name, normal in normals.measures.items()}
    return means | (normals.fitted[member] if normals.fitted else {})


def cleaning_of(settings: Settings, state: PipelineState | None) -> Settings:
    """The settings and weights of a pipeline on which the measures depend."""
    filters = {key: value for key, value in settings["preprocess"].items() if key not in WINDOWING}
    cleaning = {"preprocess": filters, "denoise": settings["denoise"]}
    if state and "denoise" in state:
        cleaning["denoise_weights"] = state_digest(state["denoise"])
    return cleaning


def _content_of(path: Path) -> dict[str, Any]:
    require(path.is_file(), f"{path} is not a file. Make one with: emgdl normals FOLDER -o FILE")
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        content = None
    require(
        isinstance(content, dict) and content.get("format") == FORMAT,
        f"{path} is damaged, or is not a file of normal values. {REMEDY}",
    )
    return upgraded_normals(content, path)
