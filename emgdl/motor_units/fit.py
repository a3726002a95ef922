"""A high-passed signal as the sum of templates at their firings, and the steps that improve it."""

import numpy as np

from emgdl.dsp.held import held_samples
from emgdl.motor_units import search, trains
from emgdl.motor_units.settings import SETTINGS
from emgdl.motor_units.waves import cut, energy, peaks, summed, tukey


class Fit:
    """Templates and firings for one segment of signal.

    Attributes:
        templates: (sections, units, samples). They differ between sections, to follow a drift.
        times: (firings,) in samples, and sorted.
        units: (firings,) the template of each.
        sizes: (firings,) the factor on it.
        residual: The signal without them.
    """

    def __init__(self, x: np.ndarray) -> None:
        self.x = x
        self.residual = x
        sections = max(1, round(len(x) / SETTINGS.sorting_fs / SETTINGS.section_s))
        length = 2 * SETTINGS.template_half_samples + 1
        self._taper = tukey(length, SETTINGS.template_taper_share).astype(np.float32)
        self.templates = np.zeros((sections, 0, length), np.float32)
        self.times = np.zeros(0)
        self.units = np.zeros(0, int)
        self.sizes = np.zeros(0)
        self.noise_sd = noise_sd(x)

    @property
    def count(self) -> int:
        return self.templates.shape[1]

    def trains_s(self) -> list[np.ndarray]:
        fs = SETTINGS.sorting_fs
        return [self.times[self.units == unit] / fs for unit in range(self.count)]

    def waves(self) -> np.ndarray:
        """(firings, samples): what each firing adds to the signal."""
        templates = self.templates[self.section_of(self.times), self.units]
        return templates * self.sizes[:, None].astype(np.float32)

    def section_of(self, times: np.ndarray) -> np.ndarray:
        sections = len(self.templates)
        return (times * sections / len(self.x)).astype(int).clip(0, sections - 1)

    def add_templates(self, shapes: np.ndarray) -> None:
        per_section = np.broadcast_to(shapes * self._taper, (len(self.templates), *shapes.shape))
        self.templates = np.concatenate([self.templates, per_section], axis=1)

    def keep_units(self, kept: np.ndarray) -> None:
        """Drop the templates that are not marked, with their firings."""
        self._keep_firings(kept[self.units])
        self.templates = self.templates[:, kept]
        self.units = (kept.cumsum() - 1)[self.units]
        self._update_residual()

    def update_templates(self) -> None:
        """Average each unit's firings, with the other units subtracted."""
        errors = cut(self.residual, self.times, SETTINGS.template_half_samples)
        isolated = errors + self.waves()
        misfit = energy(errors)
        middles = (np.arange(len(self.templates)) + 0.5) * len(self.x) / len(self.templates)
        for unit in np.unique(self.units):
            of_unit = self.units == unit
            fit_weights = 1 / (
                1 + (misfit[of_unit] / (2 * np.median(misfit[of_unit]) + 1e-30)) ** 2
            )
            distance = (self.times[of_unit] - middles[:, None]) / (
                SETTINGS.drift_s * SETTINGS.sorting_fs
            )
            weights = fit_weights * (np.exp(-0.5 * distance**2) + SETTINGS.distant_firing_weight)
            weighted_sum = weights @ isolated[of_unit]
            self.templates[:, unit] = self._taper * weighted_sum / weights.sum(1)[:, None]
        self._update_residual()

    def merge(self, unit: int, into: int, delay: float) -> None:
        """Give a unit's firings to another, whose template is its own with this delay."""
        moved = self.units == unit
        self.times[moved] -= delay
        self.units[moved] = into
        self._keep_firings(np.argsort(self.times))

    def assign(self, *, width: int, depth: int, final: bool) -> None:
        """Search anew for the firings at every spike.

        Before the `final` passes, units may be missing. So a spike that fits badly stays in the
        residual, and the trains' rhythm is not used.
        """
        if not self.count:
            return
        radius = SETTINGS.search_radius_samples
        dictionary = search.Dictionary(self.templates)
        height = np.abs(self.x)
        rhythms = [trains.rhythm(train) if final else 0 for train in self.trains_s()]
        threshold = SETTINGS.spike_noise_sds * self.noise_sd
        pending = peaks(height, threshold, SETTINGS.spike_spacing_samples)
        while len(pending):  # the tallest spikes are fitted before their neighbours
            pending_height = np.zeros_like(height)
            pending_height[pending] = height[pending]
            middles = peaks(pending_height, 0, 2 * radius + SETTINGS.window_gap_samples)
            middles = middles[np.diff(middles, prepend=-np.inf) > 2 * radius]  # equal heights
            windows = self._remove_firings_near(middles, dictionary.length)
            noise = self.noise_sd**2 * dictionary.length
            found = search.resolve(
                windows,
                self.section_of(middles),
                dictionary,
                self._penalties(middles, rhythms),
                noise,
                width=width,
                depth=depth,
            )
            limit = SETTINGS.max_unexplained_share * energy(windows) + 2 * noise
            fits = final | (found.residual_energy < limit)
            fired = (found.units >= 0) & fits[:, None]
            times = middles[:, None] + found.offsets
            self._add_firings(times[fired], found.units[fired], found.sizes[fired])
            distances = np.abs(trains.nearest(middles, pending) - pending)
            pending = pending[distances > radius - SETTINGS.window_edge_samples]

    def _remove_firings_near(self, middles: np.ndarray, length: int) -> np.ndarray:
        """Undo the firings near these samples, and return the windows around them."""
        distances = np.abs(trains.nearest(middles, self.times) - self.times)
        inside = distances <= SETTINGS.search_radius_samples
        undone = summed(self.waves()[inside], self.times[inside], len(self.x))
        self.residual = self.residual + undone
        self._keep_firings(~inside)
        return self.residual.take(middles[:, None] + np.arange(length) - length // 2, mode="clip")

    def _penalties(self, middles: np.ndarray, rhythms: list[float]) -> np.ndarray:
        """(windows, units). A firing that fits its unit's rhythm has a lower penalty."""
        penalties = np.full((len(middles), self.count), SETTINGS.firing_penalty_nats, float)
        times_s = middles / SETTINGS.sorting_fs
        for unit, train in enumerate(self.trains_s()):
            if rhythms[unit] and len(train) > 2:
                penalties[:, unit] += rhythms[unit] * trains.firing_cost(train, times_s)
        return penalties.clip(1)

    def _add_firings(self, times: np.ndarray, units: np.ndarray, sizes: np.ndarray) -> None:
        known = len(self.times)
        self.times = np.concatenate([self.times, times])
        self.units = np.concatenate([self.units, units])
        self.sizes = np.concatenate([self.sizes, sizes])
        self.residual = self.residual - summed(self.waves()[known:], times, len(self.x))
        self._keep_firings(np.argsort(self.times))

    def _keep_firings(self, rows: np.ndarray) -> None:
        self.times = self.times[rows]
        self.units = self.units[rows]
        self.sizes = self.sizes[rows]

    def _update_residual(self) -> None:
        self.residual = self.x - summed(self.waves(), self.times, len(self.x))


def noise_sd(x: np.ndarray) -> float:
    """The noise's SD, from the quieter frames, since spikes can fill half of the signal."""
    size = SETTINGS.noise_frame_samples
    live = x[~held_samples(x)]
    x = live if len(live) >= size else x
    frames = x[: len(x) // size * size].reshape(-1, size)
    quiet_energy = np.quantile(energy(frames), SETTINGS.noise_frame_quantile)
    estimate = SETTINGS.noise_bias_factor * np.sqrt(quiet_energy / size)
    floor = SETTINGS.min_noise_share * np.quantile(np.abs(x), 0.999)
    return float(max(estimate, floor, 1e-12))
