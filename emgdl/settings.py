"""From plain settings to objects, with each option checked against its type annotation."""

import importlib
import inspect
from collections.abc import Callable, Iterator
from typing import Annotated, Any, TypeVar

from omegaconf import OmegaConf
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from emgdl.errors import EmgdlError, listing, require
from emgdl.storage import bundled

T = TypeVar("T")
Settings = dict[str, Any]
Share = Annotated[float, Field(ge=0, lt=1)]

_LENIENT = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True, allow_inf_nan=False)


def build(key: str, settings: Settings, **context: Any) -> Any:
    """Build the `_target_` of the settings found under `key`."""
    require("_target_" in settings, f"{key} has no _target_. Name the class to build in its YAML.")
    options = {name: value for name, value in settings.items() if name != "_target_"}
    return configure(key, locate(settings["_target_"], key), options, **context)


def configure(key: str, target: Callable[..., T], options: Settings, **context: Any) -> T:
    """Call `target` with `options`, and with the items of `context` that it has parameters for."""
    signature = inspect.signature(target)
    parameters = signature.parameters
    arguments = {name: value for name, value in context.items() if name in parameters} | options
    try:
        signature.bind(**arguments)
    except TypeError as error:
        valid = listing((name for name in parameters if name not in context), most=30)
        raise EmgdlError(f"{key}: {error}. Its options are: {valid or 'none'}.") from None
    if target.__module__.startswith("emgdl."):
        for name in arguments.keys() & parameters.keys():
            arguments[name] = checked(f"{key}.{name}", arguments[name], parameters[name].annotation)
    return target(**arguments)


def checked(key: str, value: Any, annotation: Any) -> Any:
    """Convert an option to its annotated type."""
    try:
        return TypeAdapter(tuple[annotation], config=_LENIENT).validate_python((value,))[0]
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Input ")
        raise EmgdlError(f"{key}={value} is not valid: it {cause}.") from None


def locate(name: str, key: str) -> Any:
    module, _, attribute = str(name).rpartition(".")
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError) as error:
        raise EmgdlError(
            f"{key}._target_={name} cannot be imported ({error}). "
            "Check its spelling, and install its module or put it on PYTHONPATH."
        ) from None


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (bundled("conf") / group).glob("*.yaml"))


def defaults(group: str, name: str) -> Settings:
    """The content of conf/GROUP/NAME.yaml, over that of the files which it extends."""
    valid = options(group)
    require(name in valid, f"There is no {group}={name}. Choose one of: {listing(valid, 30)}.")
    own = plain(OmegaConf.load(bundled("conf") / group / f"{name}.yaml"))
    bases = [defaults(group, base) for base in own.pop("defaults", ()) if base != "_self_"]
    return plain(OmegaConf.merge(*bases, own))


def plain(config: Any) -> Any:
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)


def flatten(settings: Settings, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value
