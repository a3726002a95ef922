"""The turns/amplitude cloud: a point for each short epoch of the interference pattern."""

import numpy as np
import torch

from emgdl.dsp.held import bridged, held_samples
from emgdl.dsp.pulses import find_pulses
from emgdl.motor_units.measures import turning_points
from emgdl.motor_units.pulses import without_pulses
from emgdl.motor_units.segment import wide_band
from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.spans import spans_of
from emgdl.quality.stretches import Stretch
from emgdl.recording import Recording
from emgdl.utils.devices import without_autocast

EPOCH_S = 0.25
MIN_TURNS = 3  # in an epoch
MAX_HELD_SHARE = 0.05  # an epoch with a longer dropout has too few turns


def cloud_of(recording: Recording, stretches: list[Stretch]) -> np.ndarray:
    """(epochs, 2): the turns per second and the mV per turn, in the used stretches."""
    fs = recording.fs
    held = held_samples(recording.signal)
    pulses = find_pulses(recording.signal, fs)
    signal = without_pulses(bridged(recording.signal, fs), fs, pulses)
    size = round(EPOCH_S * fs)
    points = []
    for span in spans_of(recording, stretches, held):
        with without_autocast(torch.device("cpu")):
            wide = wide_band(signal[span.read], fs)[span.kept]
        dropouts = held[span.read][span.kept]
        for start in range(0, len(wide) - size + 1, size):
            epoch = slice(start, start + size)
            turns = turning_points(wide[epoch], SETTINGS.pattern_turn_mv)
            if len(turns) >= MIN_TURNS and dropouts[epoch].mean() <= MAX_HELD_SHARE:
                points.append([len(turns) * fs / size, np.abs(np.diff(turns)).mean()])
    return np.array(points).reshape(-1, 2)
