"""The settings of decomposition are described, and take effect."""

import ast
import inspect
from dataclasses import fields, replace
from itertools import pairwise

import numpy as np
import pytest

import emgdl
from emgdl.motor_units.decomposition import decompose_stretches
from emgdl.motor_units.settings import DEFAULT_SETTINGS, DecompositionSettings
from emgdl.quality.stretches import CONTRACTION, Stretch

NAMES = {field.name for field in fields(DecompositionSettings)}


def decomposed(settings, duration_s=3):
    simulation = emgdl.simulate("neuropathy", duration_s=duration_s)
    recording = emgdl.Recording(simulation.signal, simulation.fs)
    whole = Stretch(0, duration_s, CONTRACTION, used=True)
    return decompose_stretches(recording, [whole], settings)


@pytest.fixture(scope="module")
def default():
    return decomposed(DEFAULT_SETTINGS)


def test_a_higher_minimum_rate_leaves_out_the_slower_units(default):
    rates_hz = [unit.rate_hz for unit in default.units]
    limit_hz = (min(rates_hz) + max(rates_hz)) / 2
    result = decomposed(replace(DEFAULT_SETTINGS, min_rate_hz=limit_hz))
    assert 0 < len(result.units) < len(default.units)


def test_the_length_of_the_potentials_follows_its_setting(default):
    result = decomposed(replace(DEFAULT_SETTINGS, potential_half_s=0.03))
    assert default.units[0].potential.shape == (401,)
    assert result.units[0].potential.shape == (481,)


def test_a_higher_turn_threshold_gives_fewer_turns_and_the_same_firings(default):
    result = decomposed(replace(DEFAULT_SETTINGS, turn_mv=100))
    assert default.units[0].turns > 0
    assert result.units[0].turns == 0
    assert np.array_equal(result.units[0].firings_s, default.units[0].firings_s)


def test_every_setting_is_read_and_no_step_falls_back_to_the_defaults(monkeypatch):
    settings = replace(DEFAULT_SETTINGS, max_segment_s=3)
    read = set()

    def recording_getattribute(self, name):
        assert self is settings
        read.add(name)
        return object.__getattribute__(self, name)

    with monkeypatch.context() as patch:
        patch.setattr(DecompositionSettings, "__getattribute__", recording_getattribute)
        decomposed(settings, duration_s=6)
    assert NAMES - read == set()


def test_every_setting_has_a_description():
    body = ast.parse(inspect.getsource(DecompositionSettings)).body[0].body
    described = {
        field.target.id
        for field, following in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr)
    }
    assert described == NAMES
