"""What the tests and the doctests share: markers, a private cache and the doctests' setting."""

from copy import deepcopy
from functools import lru_cache
from inspect import signature

import numpy as np
import pytest
import torch
import yaml

import emgdl
from emgdl.cli.exits import tune_memory
from emgdl.io.write import write

torch.set_num_threads(1)
tune_memory()

SLOW_FIXTURES = {"train", "train_py"}  # as a test's own arguments; a shared run is trained once
SLOW = (  # the starts of test ids
    "tests/reports/test_viewer.py::test_an_hour",
    "emgdl/api.py",
    "tests/cli/test_startup.py::test_the_commands",
    "tests/evaluation/test_compare.py",
    "tests/inference/test_normals.py",
    "tests/models/test_own_trainer.py",
    "tests/models/test_trust.py",
    "tests/motor_units/test_decompose.py",
    "tests/test_audit.py",
    "tests/test_manual.py",
    "tests/test_python_page.py",
    "tests/test_released.py::test_a_users_parts",
    "tests/test_released.py::test_an_interrupted_run",
    "tests/test_released_answers.py::test_an_interrupted_run",
    "tests/training/",
)


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        for name in {"real", "browser"}.intersection(item.fixturenames):
            item.add_marker(name)
        arguments = signature(item.function).parameters if hasattr(item, "function") else ()
        if item.nodeid.startswith(SLOW) or SLOW_FIXTURES.intersection(arguments):
            item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EMGDL_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("OMP_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session", autouse=True)
def _shared_inputs():
    """Hundreds of tiny runs simulate the same people, and parse the same YAML files."""
    parse = yaml.load
    parsed = {}

    def load(stream, Loader):
        text = stream.read() if hasattr(stream, "read") else stream
        key = text, Loader.__qualname__  # OmegaConf makes its class anew for every file
        if key not in parsed:
            parsed[key] = parse(text, Loader)
        return deepcopy(parsed[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(yaml, "load", load)
        patch.setattr("emgdl.cohorts.base.simulate", lru_cache(400)(emgdl.simulate))
        # A tiny cohort needs no thousands of altered windows.
        patch.setattr("emgdl.models.members.minirocket.FEWEST_MEANS", 36)
        patch.setattr("emgdl.models.MiniRocket.windows_per_epoch", 32)
        yield


@pytest.fixture(autouse=True)
def _doctest_setting(request):
    """A doctest has emgdl, np and torch, and runs in a temporary folder of its own."""
    if not isinstance(request.node, pytest.DoctestItem):
        return
    request.getfixturevalue("doctest_namespace").update(emgdl=emgdl, np=np, torch=torch)
    folder = request.getfixturevalue("tmp_path")
    request.getfixturevalue("monkeypatch").chdir(folder)
    if "healthy_people" in request.node.dtest.docstring:
        for person in range(3):
            made = emgdl.simulate("healthy", subject=person, duration_s=4)
            write(emgdl.Recording(made.signal, made.fs), folder / f"healthy_people/{person}/r.hea")
