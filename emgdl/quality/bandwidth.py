"""The bandwidth that a signal really has, whatever its sampling rate."""

import numpy as np
from scipy import fft

FRAME = 128
STEPS_PER_OCTAVE = 6
LOWEST_HZ = 106
OCTAVES = 4
# Of an octave. A low-pass of order 4 takes 24 dB, and 99% of the public records fall by under 20.
STEEP_DB = 22
# Distant units fall as steeply, but a filter lowers the amplifier's noise between them too.
STEEP_WHEN_QUIET_DB = 14
STEEP_IN_ANY_CASE_DB = 31
QUIET_QUANTILE = 0.2
# In mV²/Hz, at that quantile. More than this in the top band is noise that no filter has removed.
AMPLIFIER_NOISE = 5e-11
# An octave that starts below this is seldom so steep without a filter, whatever noise follows it.
LOW_START_HZ = 430
STEEP_OVER_FAINT_NOISE_DB = 20
FAINT_NOISE = 1e-10
# A filter of a lower order or a higher cut-off shows over an octave and a half.
LONG_STEPS = 9
LONG_FALL_DB = 28
LONG_START_HZ = 480
STILL_FALLING_DB = 8  # of the quiet moments, from 950 to 1,500 Hz, where noise would level them
CUTOFF_OVER_START = 1.3  # of the octave in which a low-pass of order 4 first shows


def bandwidth_hz(signal: np.ndarray, fs: float) -> float:
    """The approximate cut-off of a steep low-pass on a signal in mV, or fs / 2 if it had none."""
    frames = np.lib.stride_tricks.sliding_window_view(signal, FRAME)[:: FRAME // 2]
    power = np.square(np.abs(fft.rfft(frames * np.hanning(FRAME).astype(signal.dtype))))
    hz = fft.rfftfreq(FRAME, 1 / fs)
    middles = LOWEST_HZ * 2 ** (np.arange(OCTAVES * STEPS_PER_OCTAVE + 1) / STEPS_PER_OCTAVE)
    near = np.abs(hz - middles[:, None]) <= np.maximum(0.12 * middles[:, None], hz[1] / 2)
    bands = power @ (near / near.sum(axis=1, keepdims=True)).T.astype(power.dtype)
    spectra = np.stack([bands.mean(axis=0), np.quantile(bands, QUIET_QUANTILE, axis=0)])
    db = 10 * np.log10(spectra + 1e-30)
    whole, quiet = db[:, :-STEPS_PER_OCTAVE] - db[:, STEPS_PER_OCTAVE:]
    top_density = 2 * spectra[1, -2] / (fs * np.square(np.hanning(FRAME)).sum())
    steep = (whole > STEEP_DB) & (quiet > STEEP_WHEN_QUIET_DB) & (top_density < AMPLIFIER_NOISE)
    least_db = STEEP_OVER_FAINT_NOISE_DB if top_density < FAINT_NOISE else STEEP_DB
    steep |= (whole > least_db) & (middles[:-STEPS_PER_OCTAVE] < LOW_START_HZ)
    steep |= whole > STEEP_IN_ANY_CASE_DB
    cutoff_hz = float(CUTOFF_OVER_START * middles[steep.argmax()]) if steep.any() else fs / 2
    long_falls = (db[0, :-LONG_STEPS] - db[0, LONG_STEPS:])[middles[:-LONG_STEPS] < LONG_START_HZ]
    if long_falls.max() > LONG_FALL_DB and db[1, -6] - db[1, -2] > STILL_FALLING_DB:
        return min(cutoff_hz, CUTOFF_OVER_START * LONG_START_HZ)
    return cutoff_hz
