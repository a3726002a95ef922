"""The reader's options in a manifest's row, as people type them."""

import re
from typing import Any, Literal

from pydantic import BaseModel, NonNegativeInt, PositiveFloat, ValidationError, field_validator

from emgdl.errors import EmgdlError

_REMEDIES = {
    "fs": "a plain rate. Write it as, e.g., 4000",
    "block": "a block. Write a whole number from 0, or all",
    "gain": "a plain factor above 0. Write it as, e.g., 1000",
}


class _Options(BaseModel, allow_inf_nan=False):
    fs: PositiveFloat | None = None
    unit: str | None = None
    channel: str | None = None
    block: NonNegativeInt | Literal["all"] | None = None
    gain: PositiveFloat | None = None

    @field_validator("fs", mode="before")
    @classmethod
    def _in_hz(cls, cell: str) -> float:
        text = re.sub(r"[\s'’]|hz$", "", cell.casefold())
        return 1000 * float(text[:-1].replace(",", ".")) if text.endswith("k") else _number(text)

    @field_validator("block", mode="before")
    @classmethod
    def _in_lower_case(cls, cell: str) -> str:
        return cell.casefold()

    @field_validator("gain", mode="before")
    @classmethod
    def _without_times_sign(cls, cell: str) -> float:
        return _number(cell.strip("xX× "))


def row_options(row: dict[str, str], where: str) -> dict[str, Any]:
    """The options that the row gives. `where` starts an error's message."""
    try:
        options = _Options.model_validate({name: cell for name, cell in row.items() if cell})
    except ValidationError as error:
        name = str(error.errors()[0]["loc"][0])
        raise EmgdlError(
            f"{where} has {name}={row[name]}, which is not {_REMEDIES[name]}."
        ) from None
    return options.model_dump(exclude_none=True)


def _number(text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        raise ValueError("the mark in 1,000 or 1.000 may be decimal or not")
    return float(text.replace(",", "."))
