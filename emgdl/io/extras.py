"""The libraries of the `formats` extra."""

from importlib import import_module
from typing import Any

from emgdl.errors import EmgdlError


def optional(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise EmgdlError(
            f"needs the package {module.partition('.')[0]}, which is not installed. "
            "Install the formats extra: pip install 'emgdl[formats]'"
        ) from None
