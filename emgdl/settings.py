"""From plain settings to objects and back, with each option checked against its annotation."""

import importlib
import inspect
import json
from collections.abc import Callable, Iterable, Iterator
from difflib import get_close_matches
from functools import partial, partialmethod, wraps
from typing import Annotated, Any, Self, TypeVar

from omegaconf import OmegaConf
from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from emgdl.errors import EmgdlError, listing, require
from emgdl.utils.storage import bundled

T = TypeVar("T")
Settings = dict[str, Any]  # the content of a YAML file
Share = Annotated[float, Field(ge=0, lt=1)]
Probability = Annotated[float, Field(ge=0, le=1)]

FROM_YAML: Any = object()  # a default that `defaults_from` fills in
INCOMPLETE = "_incomplete_"  # marks settings that cannot rebuild their object, and lists what lacks
# In the stored settings of a user's class: by the name of each of emgdl's base classes, the
# defaults that it had at the time, and as `_target_` any class that now stands in for it.
BASE_DEFAULTS = "_base_defaults_"
LEGACY = "emgdl.checkpoint.legacy"  # the package of the classes that only stored files need
BUILT_FROM = "emgdl_settings"  # the attribute in which a module keeps the settings that built it
OTHER_NAMES = {
    "epochs": "max_epochs",
    "num_epochs": "max_epochs",
    "learning_rate": "lr",
    "denoiser": "denoise",
    "dataset": "data",
    "optimiser": "optimizer",
    "criterion": "loss",
}

_LENIENT = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True, allow_inf_nan=False)


def build(key: str, settings: Settings, **context: Any) -> Any:
    """Build the `_target_` of the settings found under `key`."""
    return configure(key, *target_and_options(key, settings), **context)


def target_and_options(key: str, settings: Settings) -> tuple[Any, Settings]:
    require("_target_" in settings, f"{key} has no _target_. Name the class to build in its YAML.")
    require(
        INCOMPLETE not in settings,
        f"{key} was an object of {settings['_target_']} whose arguments could not be stored, so "
        "it cannot be rebuilt. Train again with a class that takes plain values.",
    )
    options = {name: value for name, value in settings.items() if name != "_target_"}
    return locate(settings["_target_"], key), options


def configure(key: str, target: Callable[..., T], options: Settings, **context: Any) -> T:
    """Call `target` with `options`, and with the items of `context` that it has parameters for."""
    for base, stored in options.get(BASE_DEFAULTS, {}).items():
        target = _on_stored_base(target, base, stored)
    signature = _signature(target)
    parameters = signature.parameters
    arguments = {name: value for name, value in context.items() if name in parameters} | options
    arguments.pop(BASE_DEFAULTS, None)
    positional = arguments.pop("_args_", ())
    try:
        signature.bind(*positional, **arguments)
    except TypeError as error:
        valid = [name for name in list(parameters)[len(positional) :] if name not in context]
        hints = "".join(nearest(name, valid, f"{key}.") for name in options if name not in valid)
        raise EmgdlError(
            f"{key}: {error}.{hints} Its options are: {listing(valid, 30) or 'none'}."
        ) from None
    if target.__module__.startswith("emgdl."):
        arguments = _checked_arguments(key, signature, arguments)
    return target(*positional, **arguments)


def _on_stored_base(target: Any, base_name: str, stored: Settings) -> Any:
    """A user's class, on the base class and with the defaults that it was stored with."""
    if not any(target_of(base) == base_name for base in getattr(target, "__mro__", ())[1:]):
        return target
    base, defaults = target_and_options(BASE_DEFAULTS, {"_target_": base_name} | stored)
    members = {"__init__": partialmethod(base.__init__, **defaults)}
    extended = extending(target, type(base.__name__, (base,), members))
    extended.base_defaults = getattr(target, "base_defaults", {}) | {base_name: stored}
    return extended


def extending(cls: type, base: type) -> Any:
    """The class, with `base` placed between it and the ancestor that they share."""
    if issubclass(cls, base) or issubclass(base, cls):
        return cls if issubclass(cls, base) else base
    names = {"__module__": cls.__module__, "__qualname__": cls.__qualname__}
    return type(cls.__name__, (cls, base), names)


def with_nested_built(key: str, value: Any, **context: Any) -> Any:
    """The value, with every `_target_` in it built, as Hydra's `instantiate` would."""
    if isinstance(value, list):
        return [with_nested_built(key, item, **context) for item in value]
    if not isinstance(value, dict) or key.endswith(BASE_DEFAULTS):
        return value
    inner = {k: with_nested_built(f"{key}.{k}", item, **context) for k, item in value.items()}
    if "_target_" not in inner:
        return inner
    if inner.pop("_partial_", False):
        return partial(locate(inner.pop("_target_"), key), *inner.pop("_args_", ()), **inner)
    try:
        built = build(key, inner, **context)
    except EmgdlError:
        raise
    except Exception as error:  # a user's constructor can raise anything
        raise EmgdlError(f"{key}: {inner['_target_']} cannot be built. {error}") from error
    if hasattr(built, "state_dict") and hasattr(built, "forward"):
        vars(built)[BUILT_FROM] = value
    return built


def nearest(name: str, valid: Iterable[str], prefix: str = "") -> str:
    """A question that names the valid key which is spelt most like `name`, if any is near."""
    matches = get_close_matches(OTHER_NAMES.get(name, name), list(valid), n=1)
    return f" Did you mean {prefix}{matches[0]}?" if matches else ""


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
    """The content of conf/GROUP/NAME.yaml, over that of the files of the group that it extends."""
    valid = options(group)
    require(name in valid, f"There is no {group}={name}. Choose one of: {listing(valid, 30)}.")
    own: Any = OmegaConf.to_container(OmegaConf.load(bundled("conf") / group / f"{name}.yaml"))
    merged = OmegaConf.create()
    for entry in own.pop("defaults", ()):
        if isinstance(entry, str) and entry != "_self_" and not entry.startswith("/"):
            base, _, place = entry.partition("@")
            if place:
                OmegaConf.update(merged, place, defaults(group, base))
            else:
                merged.merge_with(defaults(group, base))
    merged.merge_with(own)
    content: Any = OmegaConf.to_container(merged)
    return content


def run_defaults(key: str) -> Settings:
    """One section of conf/train.yaml."""
    content: Any = OmegaConf.load(bundled("conf") / "train.yaml")
    return plain(content[key])


def defaults_from(key: str, values: Settings) -> Callable[[type[T]], type[T]]:
    """Give a class's FROM_YAML arguments their defaults from `values`, and check every option.

    So a default stands in its YAML file alone, and Python and the command line always agree.
    """

    def decorate(cls: Any) -> Any:
        init = cls.__init__
        init.__kwdefaults__ = {
            name: values[name] if default is FROM_YAML else default
            for name, default in init.__kwdefaults__.items()
        }

        @wraps(init)
        def checked_init(self: Any, *arguments: Any, **given: Any) -> None:
            complete = init.__kwdefaults__ | given
            init(self, *arguments, **_checked_arguments(key, inspect.signature(init), complete))

        cls.__init__ = checked_init
        return cls

    return decorate


class RemembersArguments:
    """Keeps the constructor's arguments, whatever a subclass does with them."""

    given_arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        instance = super().__new__(cls)
        instance.__dict__["given_arguments"] = (arguments, options)
        return instance


def settings_of(part: object, leave_out: tuple[str, ...] = ()) -> Settings:
    """The settings that would build `part` again, as far as its arguments are plain values."""
    settings: Settings = {"_target_": target_of(type(part))}
    if base_defaults := getattr(part, "base_defaults", None):
        settings[BASE_DEFAULTS] = base_defaults
    for name, value in _arguments_of(part).items():
        if name in leave_out:
            continue
        try:
            settings[name] = json.loads(json.dumps(value, default=_as_plain))
        except (AttributeError, TypeError, ValueError, RuntimeError):
            settings.setdefault(INCOMPLETE, []).append(name)
    return settings


def with_nested_defaults(settings: Settings) -> Settings:
    """Give each nested part of the package's the defaults that it would take from today's YAML."""
    complete = dict(settings)
    for key, part in settings.items():
        if isinstance(part, dict) and str(part.get("_target_")).startswith("emgdl.architectures."):
            parameters = inspect.signature(locate(part["_target_"], key)).parameters
            complete[key] = {n: p.default for n, p in parameters.items() if n != "fs"} | part
    return complete


def _as_plain(value: Any) -> Any:
    return getattr(value, BUILT_FROM, None) or value.item()  # a module, or a NumPy number


def target_of(cls: type) -> str:
    """A class's name in settings. emgdl's own go by the subpackage that exports them."""
    path = cls.__module__.split(".")
    module = ".".join(path[:2] if path[0] == "emgdl" else path)
    module = LEGACY if cls.__module__.startswith(LEGACY) else module
    return f"{module}.{cls.__qualname__}"


def plain(config: Any) -> Any:
    return OmegaConf.to_container(config, resolve=True, throw_on_missing=True)


def flatten(settings: Settings, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def changed_keys(before: Settings, now: Settings) -> list[str]:
    old, new = dict(flatten(before)), dict(flatten(now))
    return sorted(key for key in old | new if old.get(key) != new.get(key))


def targets_in(settings: Any) -> Iterator[Any]:
    """Every `_target_`, however deep in dictionaries and lists."""
    if isinstance(settings, dict):
        if "_target_" in settings:
            yield settings["_target_"]
        settings = list(settings.values())
    if isinstance(settings, list | tuple):
        for value in settings:
            yield from targets_in(value)


def _arguments_of(part: object) -> Settings:
    signature = _signature(type(part))
    variable = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    named = [name for name, p in signature.parameters.items() if p.kind not in variable]
    if not isinstance(part, RemembersArguments):  # as in scikit-learn and most of torch.nn
        return {name: getattr(part, name, NotImplemented) for name in named}
    positional, keywords = part.given_arguments
    bound = signature.bind(*positional, **keywords)
    bound.apply_defaults()
    return {name: bound.arguments[name] for name in named} | keywords


def _signature(target: Any) -> inspect.Signature:
    if isinstance(target, type) and issubclass(target, RemembersArguments):
        parameters = list(inspect.signature(target.__init__).parameters.values())
        return inspect.Signature(parameters[1:])
    return inspect.signature(target)


def _checked_arguments(key: str, signature: inspect.Signature, arguments: Settings) -> Settings:
    known = signature.parameters
    return {
        name: checked(f"{key}.{name}", value, known[name].annotation) if name in known else value
        for name, value in arguments.items()
    }
