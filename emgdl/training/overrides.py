"""Hydra's command line, made to forgive paths and to explain mistakes."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import OmegaConf, open_dict
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from emgdl.errors import EmgdlError, listing, require
from emgdl.settings import OTHER_NAMES, Settings, flatten, plain
from emgdl.training.unread import check_keys
from emgdl.utils.storage import bundled

_USUAL_FEATURES = ("multiscale", "templates", "record_modulation", "portable")
_TEXT_KEYS = re.compile(r"(^|\.)(root|dir|manifest|resume|init|unit|channel|weights|rest)$")
_EXPANDED_WHEN_READ = re.compile(r"\.(root|weights|rest)$|^init$")  # so `~` is saved as typed
_PIECES = re.compile(
    r"""
    '(\\.|[^'\\])*' | "(\\.|[^"\\])*"  # a quoted string
    | [{,]\s*[\w-]+\s*:  # a dictionary's key, which cannot be quoted
    | (?P<bare>(\$\{[^}]*\} | [^,()\[\]{}'"])+)
    """,
    re.VERBOSE,
)


def compose(overrides: list[str]) -> Settings:
    """The settings that `train.py` would run with."""
    return compose_run(overrides).settings


class ComposedRun(NamedTuple):
    settings: Settings
    folder: Path
    hydra: str  # the options that were chosen from each group, as YAML


def compose_run(overrides: list[str], config_dir: Path | None = None) -> ComposedRun:
    check_choices(overrides)
    overrides = [quoted(override) for override in with_implied(overrides)]
    if config_dir:
        require(config_dir.is_dir(), f"config_dir={config_dir} is not a folder. Check the path.")
        place = _in_quotes(f"file://{config_dir.resolve().as_posix()}")
        overrides.append(f"hydra.searchpath=[{place}]")
    with _own_hydra():
        config = hydra.compose("train", overrides, return_hydra_config=True)
        folder = Path(config.hydra.run.dir).expanduser()
        check_keys(config, config.hydra)
        runtime = {name: config.hydra.runtime[name] for name in ("choices", "config_sources")}
        own = OmegaConf.to_yaml({"hydra": {"runtime": runtime}})
        with open_dict(config):
            del config["hydra"]
        return ComposedRun(plain(config), folder, own)


def key_of(override: str) -> str:
    return override.lstrip("+~").partition("=")[0]


def with_implied(overrides: list[str]) -> list[str]:
    """The overrides, and those that they imply."""
    # A filter has no default to override, so Hydra would need a plus sign before it.
    overrides = [re.sub(r"^(?=(test_)?data\.where[.=])", "+", override) for override in overrides]
    # Only some models' files list a search.
    overrides = [re.sub(r"^(?=model\.search[.=])", "++", override) for override in overrides]
    return _with_resumed_folder(_without_dropout(_with_needed_features(overrides)))


def _with_needed_features(overrides: list[str]) -> list[str]:
    """`model.sequence=features` reads features, of which a network has none by default."""
    keys = {key_of(override) for override in overrides}
    if "model.sequence=features" in overrides and not keys & {"features", "experiment", "init"}:
        return [*overrides, f"features=[{','.join(_USUAL_FEATURES)}]"]
    return overrides


def _without_dropout(overrides: list[str]) -> list[str]:
    """`model=ensemble` sets the dropout of the dense layers, which `model.head=own` refuses."""
    has_own_head = {"model=ensemble", "model.head=own"} <= set(overrides)
    if has_own_head and "model.dropout" not in map(key_of, overrides):
        return [*overrides, "model.dropout=null"]
    return overrides


@contextmanager
def _own_hydra() -> Iterator[None]:
    callers = GlobalHydra.instance().hydra  # the caller may be a Hydra application too
    GlobalHydra.instance().clear()
    try:
        with explained(), hydra.initialize_config_dir(str(bundled("conf")), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = callers


def _with_resumed_folder(overrides: list[str]) -> list[str]:
    """`resume=FOLDER` also names the run folder."""
    folders = [o.removeprefix("resume=") for o in overrides if o.startswith("resume=")]
    named = [folder for folder in folders if folder.lower() not in ("true", "false")]
    return [*overrides, *(f"hydra.run.dir={folder}" for folder in named)]


def quoted(override: str, *, sweep: bool = False) -> str:
    """Quote a path or a name that Hydra's grammar would refuse or misread."""
    key, _, value = override.partition("=")
    if override.startswith("-") or not value:
        return override
    in_home = re.fullmatch(r"""(['"]?)(~.*)\1""", value)
    if in_home and not _EXPANDED_WHEN_READ.search(key):
        return f"{key}={_in_quotes(os.path.expanduser(in_home[2]))}"  # noqa: PTH111
    by_piece = f"{key}={_PIECES.sub(_quoted_piece, value)}"
    if not _TEXT_KEYS.search(key) or value[0] in "'\"$":
        return by_piece
    if re.fullmatch(r"true|false|null", value, re.I) or re.search(r"channel=\d+$", override):
        return override
    if sweep and "," in value and not key.startswith("hydra."):
        try:
            OverridesParser.create().parse_override(by_piece)
        except HydraException:
            pass
        else:
            return by_piece  # a sweep over paths
    return f"{key}={_in_quotes(value)}"


def _quoted_piece(piece: re.Match[str]) -> str:
    """Outside quotes, Hydra reads neither `~` nor any letter beyond ASCII."""
    text = (piece["bare"] or "").strip()
    return _in_quotes(text) if "~" in text or not text.isascii() else piece[0]


def _in_quotes(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def check_choices(overrides: list[str]) -> None:
    """Hydra would merge a list of options into one, in which the last silently wins."""
    for override, following in zip_longest(overrides, overrides[1:], fillvalue=""):
        _refuse_flag(override, following)
        match = re.match(
            r"(data|split|preprocess|denoise|augment|model|trainer|experiment|loss|optimizer"
            r"|scheduler|task)=\[",
            override,
        )
        require(
            not match,
            f"{override}: only features, callbacks and logger take a list. Sweep with -m and no "
            "brackets, or pool cohorts with data=pooled.",
        )


def _refuse_flag(argument: str, following: str) -> None:
    """A setting that is written as a flag, such as `--model rf`."""
    name, _, value = argument.removeprefix("--").partition("=")
    if not argument.startswith("--") or not (keys := _spellings(name.replace("-", "_"))):
        return
    if not value:
        is_value = following and not following.startswith("-") and "=" not in following
        value = following if is_value else "VALUE"
    right = " or ".join(f"{key}={value}" for key in keys)
    raise EmgdlError(f"--{name} is not a flag of training, which takes KEY=VALUE. Write {right}.")


def _spellings(name: str) -> list[str]:
    """The groups or settings that a name may stand for, such as trainer.max_epochs for epochs."""
    keys = [key for key, _ in flatten(compose(["data=folder", "data.root=."]))]
    keys += [folder.name for folder in bundled("conf").iterdir() if folder.is_dir()]
    if name in keys:
        return [name]
    last = name.rpartition(".")[2]
    last = OTHER_NAMES.get(last, last)
    return [key for key in keys if key.rpartition(".")[2] == last]


@contextmanager
def explained() -> Iterator[None]:
    """Turn Hydra's errors into ones that name the valid choices."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        valid = f"Choose one of: {listing(error.options, 30)}." if error.options else "See --help."
        raise EmgdlError(f"There is no {group}={name}. {valid}") from None
    except MissingMandatoryValue as error:
        raise EmgdlError(f"{error.full_key} is required. Add {error.full_key}=...") from None
    except OverrideParseException as error:
        raise EmgdlError(
            f"{error.override} cannot be read as KEY=VALUE. Put a value with punctuation in "
            "quotes, and a key with letters beyond ASCII in a config file. See emgdl train --help."
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        raise EmgdlError(_explain(error)) from None


def _explain(error: Exception) -> str:
    text = " ".join(str(error).split("\nSee https")[0].split("    full_key")[0].split())
    node = getattr(error.__cause__, "parent_node", None)
    if node is not None:
        valid = listing((key for key in node if not key.startswith(("_", "hydra"))), 30)
        key = str(getattr(error.__cause__, "full_key", ""))
        if keys := [other for other in _spellings(key) if other != key]:
            valid += f". Did you mean {' or '.join(keys)}?"
        else:
            valid += "."
        return f"{text.partition(' To append')[0]} There is no such option; here are: {valid}"
    return f"{text} See emgdl train --help."
