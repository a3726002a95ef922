"""A laboratory's normal values, and their file, which docs/normal-values.md specifies."""

import json
import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PositiveInt, TypeAdapter, ValidationError

from emgdl import storage
from emgdl.errors import EmgdlError, listing, require
from emgdl.features.portable import DIAGNOSTIC, MEASURES
from emgdl.settings import Settings, flatten

FORMAT, VERSION = "emgdl-normals", 1
NAMES = list(MEASURES)[DIAGNOSTIC]
WINDOWING = ("window_s", "hop_s", "decimation", "upright")  # the measures do not depend on these
REMEDY = "Write it again with: emgdl normals FOLDER -o FILE"

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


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
            a healthy call over the next class. It is negative if it speaks against the call.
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
        pipeline: The filters and denoiser behind which they were measured.
        warnings: What was left out or looks wrong. These name people, so they are not saved.
    """

    people: PositiveInt
    records: PositiveInt
    measures: dict[str, NormalRange]
    pipeline: Settings
    warnings: tuple[str, ...] = ()

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write them as JSON, for `emgdl.load(normals=path)`."""
        file, content = Path(path).expanduser(), asdict(self)
        storage.check_outputs(file, overwrite=overwrite)
        del content["warnings"]
        storage.write_json(file, {"format": FORMAT, "format_version": VERSION} | content)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or `emgdl normals` wrote."""
        content = _content_of(Path(path).expanduser())
        try:
            normals = TypeAdapter(cls).validate_python(content)
        except ValidationError as error:
            place = ".".join(map(str, error.errors()[0]["loc"]))
            raise EmgdlError(f"{path} has a missing or wrong value at {place}. {REMEDY}") from None
        lacking = [name for name in NAMES if name not in normals.measures]
        require(not lacking, f"{path} lacks {listing(lacking)}. {REMEDY}")
        return normals

    def _log_means(self) -> list[float]:
        return [math.log(self.measures[name].mean) for name in NAMES]

    def _check_pipeline(self, settings: Settings) -> None:
        own, wanted = dict(flatten(self.pipeline)), dict(flatten(cleaning_of(settings)))
        other = sorted(key for key in own.keys() | wanted.keys() if own.get(key) != wanted.get(key))
        require(
            not other,
            f"The normal values were measured with another {listing(other)} than this model uses. "
            "Measure them again with: emgdl normals FOLDER --checkpoint RUN -o FILE",
        )


def cleaning_of(settings: Settings) -> Settings:
    """The settings of a checkpoint on which the measures depend."""
    filters = {key: value for key, value in settings["preprocess"].items() if key not in WINDOWING}
    return {"preprocess": filters, "denoise": settings["denoise"]}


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
    require(
        content.get("format_version") == VERSION,
        f"{path} has format version {content.get('format_version')}, and this emgdl reads "
        f"version {VERSION}. Upgrade emgdl to use it.",
    )
    return content
