"""A piece of a record that is filtered on its own."""

from dataclasses import dataclass

from emgdl.cohorts.checks import RecordInfo
from emgdl.dsp.filters import resampled_length


@dataclass(frozen=True)
class Span:
    """Samples `start` to `stop` of a record. The noise is measured in the samples of `rest`."""

    info: RecordInfo
    start: int
    stop: int
    rest: tuple[int, int] | None = None

    @property
    def length(self) -> int:
        return self.stop - self.start

    @property
    def key(self) -> str:
        bounds = [self.start, self.stop, *(self.rest or ())]
        return "-".join(map(str, [self.info.digest[:32], self.info.fs, *bounds]))

    def samples_at(self, fs: float) -> int:
        return resampled_length(self.length, self.info.fs, fs)
