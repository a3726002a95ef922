"""The measures of a record's motor units."""

import numpy as np
from pydantic import PositiveFloat
from torch import Tensor

from emgdl.errors import require
from emgdl.features.base import ABSURD_MV, FeatureSet
from emgdl.motor_units.decomposition import decompose_stretches
from emgdl.motor_units.result import PATTERN_MEASURES
from emgdl.quality.screening import MIN_FS
from emgdl.quality.stretches import CONTRACTION, Stretch
from emgdl.recording import Recording

PERCENTILES = (10, 50, 90)
UNIT_MEASURES = (
    "amplitude_mv",
    "duration_ms",
    "area_mv_ms",
    "thickness_ms",
    "size_index",
    "phases",
    "turns",
    "rate_hz",
    "interval_cv",
    "jiggle",
)


class Units(FeatureSet):
    """Percentiles of the motor units' measures, which are 0 without units, and the pattern's.

    A decomposition needs seconds of signal. So a pipeline measures this set once on the whole
    cleaned record, and all the record's windows share the result. It computes on the CPU.

    Args:
        fs: The sampling rate in Hz.
    """

    whole_signal = True

    def __init__(self, *, fs: PositiveFloat) -> None:
        super().__init__()
        require(fs >= MIN_FS, "features=units needs a rate of 4 kHz or more. Raise preprocess.fs.")
        self.fs = fs
        self.names = [f"{name}_p{percent}" for name in UNIT_MEASURES for percent in PERCENTILES]
        self.names += ["count", *PATTERN_MEASURES]

    def measure(self, x: Tensor) -> Tensor:
        rows = x.nan_to_num().clamp(-ABSURD_MV, ABSURD_MV).cpu().numpy()
        return x.new_tensor([self._of_signal(Recording(row, self.fs)) for row in rows])

    def _of_signal(self, recording: Recording) -> list[float]:
        whole = Stretch(0, recording.duration_s, CONTRACTION, used=True)
        result = decompose_stretches(recording, [whole], remove_artefacts=False)
        table = [[getattr(unit, name) for name in UNIT_MEASURES] for unit in result.units]
        spread = np.percentile(table or [[0] * len(UNIT_MEASURES)], PERCENTILES, axis=0)
        pattern = [float(getattr(result, name)) for name in PATTERN_MEASURES]
        return [*spread.T.ravel().tolist(), len(result.units), *pattern]
