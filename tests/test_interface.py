"""Whatever a release offered is still there. Additions and other default values are allowed.

To freeze a release, run `python tests/test_interface.py tests/stored/RELEASE/interface.json` on it.
"""

import dataclasses
import inspect
import io
import json
import re
import sys
import tempfile
from contextlib import redirect_stdout
from functools import cache, cached_property
from importlib import import_module
from inspect import Parameter
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import typer
from omegaconf import OmegaConf

import emgdl
from emgdl.cli import app
from emgdl.utils.storage import bundled

STORED = Path(__file__).parent / "stored"
RELEASES = {
    file.parent.name: json.loads(file.read_text()) for file in STORED.glob("*/interface.json")
}
MODULES = ["emgdl", "emgdl.data", "emgdl.denoise", "emgdl.features", "emgdl.models"]
MODULES += ["emgdl.architectures", "emgdl.optim"]
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = {Parameter.VAR_POSITIONAL: "*", Parameter.VAR_KEYWORD: "**"}
RECIPES = ("experiment", "tuned")  # these groups only choose other groups' options and values
TINY_RUN = [
    "data.subjects_per_class=4",
    "data.sites=1",
    "data.duration_s=2",
    "model=mlp",
    "features=amplitude",
    "trainer=cpu",
    "trainer.max_epochs=1",
    "loader.min_batches=2",
    "refit=false",
]


def frozen(section):
    return [
        pytest.param(name, value, id=f"{release}-{name}")
        for release, interface in RELEASES.items()
        for name, value in interface[section].items()
    ]


def missing(released, current):
    """Both are lists of words, joined by spaces."""
    return sorted(set(released.split()) - set(current.split()))


# Python names. A signature is written as "required optional= * keyword_only= **others".


def resolve(name):
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)


def describe_signature(function):
    words = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind == Parameter.KEYWORD_ONLY and not any("*" in word for word in words):
            words.append("*")
        default = "" if parameter.default is Parameter.empty else "="
        if parameter.name != "self" and not parameter.name.startswith("_"):
            words.append(VARIADIC.get(parameter.kind, "") + parameter.name + default)
    return " ".join(words)


def signature_breaks(released, function):
    """The ways in which a call that fitted the released signature could now fail."""
    current = dict(inspect.signature(function).parameters)
    current = {name: p for name, p in current.items() if name != "self" and name[0] != "_"}
    positional = [name for name, parameter in current.items() if parameter.kind in POSITIONAL]
    variadic = {VARIADIC.get(parameter.kind) for parameter in current.values()}
    breaks = []
    keyword_only = False
    for position, word in enumerate(released.split()):
        name = word.strip("*=")
        if word.startswith("*"):
            keyword_only = True
            stars = word.removesuffix(name)
            if name and stars not in variadic:
                breaks.append(f"{word} is gone")
            if name and stars == "*" and len(positional) > position:
                breaks.append(f"{word} has moved")
        elif name not in current or current[name].kind == Parameter.POSITIONAL_ONLY:
            breaks.append(f"{name} is gone")
        elif not keyword_only and positional[position : position + 1] != [name]:
            breaks.append(f"{name} has moved")
    for name, parameter in current.items():
        required = parameter.default is Parameter.empty and parameter.kind not in VARIADIC
        if required and name not in released.split():
            breaks.append(f"{name} needs a default")
    return breaks


def own_classes(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("emgdl")]


def has_own_constructor(cls):
    return not issubclass(cls, Exception) and describe_signature(cls) != "*args **kwargs"


def fields(cls):
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls)]
    return list(getattr(cls, "_fields", []))


def has_attribute(cls, name):
    if hasattr(cls, name) or any(name in inspect.get_annotations(base) for base in cls.__mro__):
        return True
    assignment = rf"self\.{name}\b(, [\w.]+)*(: [^=\n]+)? = "
    return any(re.search(assignment, inspect.getsource(base)) for base in own_classes(cls))


def describe_class(cls, public):
    """Its fields and documented members. Those of a public base class are listed there."""
    bases = {name: base for name, base in public.items() if base in cls.__mro__[1:]}
    inherited = {parent for base in bases.values() for parent in base.__mro__}
    attributes = set(fields(cls))
    methods = {}
    for owner in set(own_classes(cls)) - inherited:
        docstring = inspect.cleandoc(owner.__doc__ or "")
        section = re.search(r"Attributes:\n(.*?)(\n\n|\Z)", docstring, re.S)
        attributes.update(re.findall(r"^    (\w+):", section[1], re.M) if section else [])
        for name, member in vars(owner).items():
            if isinstance(member, property | cached_property):
                attributes.add(name)
            elif name == "forward" or (inspect.isroutine(member) and member.__doc__):
                methods[name] = describe_signature(getattr(cls, name))
    description = {
        "bases": " ".join(bases),
        "attributes": " ".join(sorted(name for name in attributes if not name.startswith("_"))),
        "methods": {name: methods[name] for name in sorted(methods) if not name.startswith("_")},
    }
    return {key: value for key, value in description.items() if value}


def describe_names():
    names = [f"{module}.{name}" for module in MODULES for name in import_module(module).__all__]
    public = {name: resolve(name) for name in names}
    descriptions = {}
    for name, value in public.items():
        descriptions[name] = describe_class(value, public) if inspect.isclass(value) else {}
        if inspect.isfunction(value) or (inspect.isclass(value) and has_own_constructor(value)):
            descriptions[name]["parameters"] = describe_signature(value)
    return descriptions


@pytest.mark.parametrize(("name", "released"), frozen("names"))
def test_a_public_name_keeps_its_parameters_and_members(name, released):
    module, _, attribute = name.rpartition(".")
    assert attribute in import_module(module).__all__
    value = resolve(name)
    if "parameters" in released:
        assert signature_breaks(released["parameters"], value) == []
    for base in released.get("bases", "").split():
        assert issubclass(value, resolve(base))
    for member in released.get("attributes", "").split():
        assert has_attribute(value, member), member
    for method, signature in released.get("methods", {}).items():
        assert signature_breaks(signature, getattr(value, method)) == [], method


@pytest.mark.parametrize(
    ("function", "breaks"),
    [
        (lambda a, b=1, new=0, *, c=2, other=0: None, []),
        (lambda a, b=1: None, ["c is gone"]),
        (lambda a, new=0, b=1, *, c=2: None, ["b has moved"]),
        (lambda a, *, b=1, c=2: None, ["b has moved"]),
        (lambda a, b, *, c=2: None, ["b needs a default"]),
        (lambda a, b=1, *, c=2, new: None, ["new needs a default"]),
    ],
)
def test_a_changed_signature_is_noticed(function, breaks):
    assert signature_breaks("a b= * c=", function) == breaks


# Commands.


def describe_commands():
    group = typer.main.get_command(app)
    commands = {"emgdl": group} | {f"emgdl {name}": sub for name, sub in group.commands.items()}
    descriptions = {}
    for name, command in commands.items():
        options = [p for p in command.params if p.param_type_name == "option"]
        descriptions[name] = {
            "flags": " ".join(flag for p in options for flag in [*p.opts, *p.secondary_opts]),
            "arguments": len(command.params) - len(options),
            "required": sum(p.required for p in command.params),
        }
    return descriptions


@pytest.mark.parametrize(("name", "released"), frozen("commands"))
def test_a_command_keeps_its_flags(name, released):
    current = describe_commands()[name]
    assert missing(released["flags"], current["flags"]) == []
    assert current["arguments"] >= released["arguments"]
    assert current["required"] <= released["required"]


# The keys of JSON and the columns of CSV files.


def key_paths(value, prefix=""):
    """Dotted paths to the leaves. The items of a list share the list's path."""
    if isinstance(value, list):
        paths = {path for item in value for path in key_paths(item, prefix)}
    elif isinstance(value, dict):
        paths = {path for key in value for path in key_paths(value[key], f"{prefix}{key}.")}
    else:
        paths = set()
    return paths or {prefix.removesuffix(".")}


def describe_keys(value):
    return " ".join(sorted(key_paths(value)))


def missing_keys(released, current):
    """A key that was empty or null may have gained keys of its own."""
    paths = [f"{path}." for path in current.split()]
    return [key for key in released.split() if not any(p.startswith(f"{key}.") for p in paths)]


def printed_json(*arguments):
    with redirect_stdout(io.StringIO()) as out:
        app([*map(str, arguments), "--json"], standalone_mode=False)
    return [json.loads(line) for line in out.getvalue().splitlines()]


def describe_outputs(folder):
    with np.load(STORED / "6ec07b3/simulated_8khz_uv.npz") as signals:
        np.save(folder / "a.npy", signals["neuropathy"] / 1000)
    recording = [folder / "a.npy", "--fs", 8000, "--unit", "mV"]
    normals = ["--normals", STORED / "6ec07b3/lab.json"]
    objects = {}
    for name, options in {"predict": [], "predict --normals": normals}.items():
        output = ["-o", folder / f"{name}.csv"]
        one, patient = printed_json("predict", *recording, "--patient", *options, *output)
        objects[f"{name} --json"] = one
        objects[f"{name} --patient --json"] = patient
    output = ["-o", folder / "decompose.csv"]
    (objects["decompose --json"],) = printed_json("decompose", *recording, *output)

    emgdl.train(*TINY_RUN, folder=folder / "run")
    metrics = json.loads((folder / "run/metrics.json").read_text())
    # The names of subjects, records and classes are data, and no part of the interface.
    metrics["subjects"] = list(metrics["subjects"].values())
    metrics["declined"]["records"] = list(metrics["declined"]["records"].values())
    for level in ("window", "record", "subject"):
        for part in (metrics, metrics["validation"]):
            part[level]["per_class"] = list(part[level]["per_class"].values())
    objects["metrics.json"] = metrics

    tables = {f"{name} -o": f"{name}.csv" for name in ("predict", "predict --normals", "decompose")}
    tables |= {name: f"run/{name}" for name in ("predictions.csv", "split.csv")}
    columns = {name: " ".join(pd.read_csv(folder / file)) for name, file in tables.items()}
    return {name: describe_keys(value) for name, value in objects.items()} | columns


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    return describe_outputs(tmp_path_factory.mktemp("outputs"))


@pytest.mark.parametrize(("name", "released"), frozen("outputs"))
def test_an_output_keeps_its_keys(outputs, name, released):
    assert missing_keys(released, outputs[name]) == []


# Configs.


@cache
def describe_config(choice):
    """The keys that GROUP=OPTION has in its own group; for "train", those outside the groups."""
    conf = bundled("conf")
    group = choice.partition("=")[0]
    with hydra.initialize_config_dir(str(conf), version_base="1.3"):
        config = OmegaConf.to_container(hydra.compose("train", [choice] if "=" in choice else []))
    if choice == "train":
        return describe_keys({key: config[key] for key in config if not (conf / key).is_dir()})
    return "" if group in RECIPES else describe_keys(config.get(group))


def describe_configs():
    files = sorted(bundled("conf").glob("*/*.yaml"))
    choices = ["train", *(f"{file.parent.name}={file.stem}" for file in files)]
    return {choice: describe_config(choice) for choice in choices}


@pytest.mark.parametrize(("choice", "released"), frozen("configs"))
def test_a_config_keeps_its_keys(choice, released):
    assert missing_keys(released, describe_config(choice)) == []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        interface = {
            "names": describe_names(),
            "commands": describe_commands(),
            "outputs": describe_outputs(Path(scratch)),
            "configs": describe_configs(),
        }
    with Path(sys.argv[1]).open("x") as stored:
        print(json.dumps(interface, indent=1), file=stored)
