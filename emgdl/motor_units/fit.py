"""A high-passed signal as the sum of templates at their firings, and the steps that improve it."""

import numpy as np

from emgdl.motor_units import search, trains
from emgdl.motor_units.waves import cut, energy, peaks, summed, tukey

FS = 10_000
HALF = 30  # samples on each side of a template's middle
SECTION_S, DRIFT_S = 2, 1.5  # each section has its own templates, averaged over about this time
PENALTY = 6.0  # for a firing, in nats
THRESHOLD, SPIKES_APART = 4.0, 12  # in SDs of the noise, and in samples
SETTLED = search.REACH - 10  # a spike this near to a window's middle needs no window of its own
POOR = 0.35  # of a window's energy that is left unexplained
TAPER = tukey(2 * HALF + 1, 0.25).astype(np.float32)


class Fit:
    """Templates and firings for one block of signal.

    Attributes:
        templates: (sections, units, samples). They differ between sections, to follow a drift.
        times: (firings,) in samples, and sorted.
        units: (firings,) the template of each.
        sizes: (firings,) the factor on it.
        residual: The signal without them.
    """

    def __init__(self, x: np.ndarray) -> None:
        self.x = self.residual = x
        sections = max(1, round(len(x) / FS / SECTION_S))
        self.templates = np.zeros((sections, 0, 2 * HALF + 1), np.float32)
        self.times, self.units, self.sizes = np.zeros(0), np.zeros(0, int), np.zeros(0)
        self.noise_sd = noise_sd(x)

    @property
    def count(self) -> int:
        return self.templates.shape[1]

    def trains_s(self) -> list[np.ndarray]:
        return [self.times[self.units == unit] / FS for unit in range(self.count)]

    def waves(self) -> np.ndarray:
        """(firings, samples): what each firing adds to the signal."""
        templates = self.templates[self.section_of(self.times), self.units]
        return templates * self.sizes[:, None].astype(np.float32)

    def section_of(self, times: np.ndarray) -> np.ndarray:
        sections = len(self.templates)
        return (times * sections / len(self.x)).astype(int).clip(0, sections - 1)

    def add_templates(self, shapes: np.ndarray) -> None:
        everywhere = np.broadcast_to(shapes * TAPER, (len(self.templates), *shapes.shape))
        self.templates = np.concatenate([self.templates, everywhere], axis=1)

    def keep_units(self, kept: np.ndarray) -> None:
        """Drop the templates that are not marked, with their firings."""
        self._keep_firings(kept[self.units])
        self.templates, self.units = self.templates[:, kept], (kept.cumsum() - 1)[self.units]
        self._subtract()

    def update_templates(self) -> None:
        """Average each unit's firings, with the other units subtracted."""
        errors = cut(self.residual, self.times, HALF)
        alone, misfit = errors + self.waves(), energy(errors)
        middles = (np.arange(len(self.templates)) + 0.5) * len(self.x) / len(self.templates)
        for unit in np.unique(self.units):
            own = self.units == unit
            trust = 1 / (1 + (misfit[own] / (2 * np.median(misfit[own]) + 1e-30)) ** 2)
            distance = (self.times[own] - middles[:, None]) / (DRIFT_S * FS)
            weights = trust * (np.exp(-0.5 * distance**2) + 0.01)
            self.templates[:, unit] = TAPER * (weights @ alone[own]) / weights.sum(1)[:, None]
        self._subtract()

    def merge(self, unit: int, into: int, delay: float) -> None:
        """Give a unit's firings to another, whose template is its own with this delay."""
        moved = self.units == unit
        self.times[moved] -= delay
        self.units[moved] = into
        self._keep_firings(np.argsort(self.times))

    def assign(self, *, width: int, depth: int, final: bool) -> None:
        """Search anew for the firings at every spike.

        Until the `final` passes, units may be missing. So a spike that fits badly is left alone,
        and the trains' rhythm is not yet trusted.
        """
        if not self.count:
            return
        dictionary, height = search.Dictionary(self.templates), np.abs(self.x)
        rhythms = [trains.rhythm(train) if final else 0 for train in self.trains_s()]
        waiting = peaks(height, THRESHOLD * self.noise_sd, SPIKES_APART)
        while len(waiting):  # the tallest go first, and their neighbours wait for them
            tall = np.zeros_like(height)
            tall[waiting] = height[waiting]
            middles = peaks(tall, 0, 2 * search.REACH + 8)
            middles = middles[np.diff(middles, prepend=-np.inf) > 2 * search.REACH]  # equal heights
            windows = self._reopened(middles, dictionary.length)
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
            fits = final | (found.left < POOR * energy(windows) + 2 * noise)
            fired = (found.units >= 0) & fits[:, None]
            times = middles[:, None] + found.offsets
            self._add_firings(times[fired], found.units[fired], found.sizes[fired])
            waiting = waiting[np.abs(trains.nearest(middles, waiting) - waiting) > SETTLED]

    def _reopened(self, middles: np.ndarray, length: int) -> np.ndarray:
        """Undo the firings near these samples, and return the windows around them."""
        inside = np.abs(trains.nearest(middles, self.times) - self.times) <= search.REACH
        undone = summed(self.waves()[inside], self.times[inside], len(self.x))
        self.residual = self.residual + undone
        self._keep_firings(~inside)
        return self.residual.take(middles[:, None] + np.arange(length) - length // 2, mode="clip")

    def _penalties(self, middles: np.ndarray, rhythms: list[float]) -> np.ndarray:
        """(windows, units). A firing is cheap where its train has a gap, and dear out of turn."""
        penalties = np.full((len(middles), self.count), PENALTY)
        for unit, train in enumerate(self.trains_s()):
            if rhythms[unit] and len(train) > 2:
                penalties[:, unit] += rhythms[unit] * trains.surprise(train, middles / FS)
        return penalties.clip(1)

    def _add_firings(self, times: np.ndarray, units: np.ndarray, sizes: np.ndarray) -> None:
        known = len(self.times)
        self.times = np.concatenate([self.times, times])
        self.units = np.concatenate([self.units, units])
        self.sizes = np.concatenate([self.sizes, sizes])
        self.residual = self.residual - summed(self.waves()[known:], times, len(self.x))
        self._keep_firings(np.argsort(self.times))

    def _keep_firings(self, rows: np.ndarray) -> None:
        self.times, self.units, self.sizes = self.times[rows], self.units[rows], self.sizes[rows]

    def _subtract(self) -> None:
        self.residual = self.x - summed(self.waves(), self.times, len(self.x))


def noise_sd(x: np.ndarray) -> float:
    """From the quieter 5 ms pieces, since spikes can fill half of the signal."""
    pieces = x[: len(x) // 50 * 50].reshape(-1, 50)
    quiet = 1.1 * np.sqrt(np.quantile(energy(pieces), 0.25) / 50)
    return float(max(quiet, 0.002 * np.quantile(np.abs(x), 0.999), 1e-12))
