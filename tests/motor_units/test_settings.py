"""The settings of decomposition are described, and take effect."""

import ast
import inspect
from dataclasses import fields
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest

import emgdl
from emgdl.motor_units.decomposition import decompose_stretches
from emgdl.motor_units.settings import SETTINGS, DecompositionSettings
from emgdl.quality.stretches import CONTRACTION, Stretch

NAMES = {field.name for field in fields(DecompositionSettings)}


def decomposed(duration_s=3, **changes):
    simulation = emgdl.simulate("neuropathy", duration_s=duration_s)
    recording = emgdl.Recording(simulation.signal, simulation.fs)
    with patch.dict(vars(SETTINGS), changes):
        return decompose_stretches(recording, [Stretch(0, duration_s, CONTRACTION, used=True)])


@pytest.fixture(scope="module")
def default():
    return decomposed()


def test_a_higher_minimum_rate_leaves_out_the_slower_units(default):
    rates_hz = [unit.rate_hz for unit in default.units]
    limit_hz = (min(rates_hz) + max(rates_hz)) / 2
    # The units left out would make the pattern count as dense, which leaves out more.
    result = decomposed(min_rate_hz=limit_hz, dense_spike_rate_hz=np.inf)
    assert 0 < len(result.units) < len(default.units)


def test_the_settings_of_the_measures_change_them_and_not_the_firings(default):
    result = decomposed(potential_half_s=0.03, turn_mv=100)
    assert default.units[0].potential.shape == (401,)
    assert result.units[0].potential.shape == (481,)
    assert default.units[0].turns > 0
    assert result.units[0].turns == 0
    assert np.array_equal(result.units[0].firings_s, default.units[0].firings_s)


def test_every_setting_is_read(monkeypatch):
    read = set()

    def recording_getattribute(self, name):
        read.add(name)
        return object.__getattribute__(self, name)

    monkeypatch.setattr(DecompositionSettings, "__getattribute__", recording_getattribute)
    decomposed(duration_s=6, max_segment_s=3)
    assert NAMES - read == set()


def test_every_setting_has_a_description():
    body = ast.parse(inspect.getsource(DecompositionSettings)).body[0].body
    described = {
        field.target.id
        for field, following in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr)
    }
    assert described == NAMES
