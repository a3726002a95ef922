"""A reviewer's edits of a patient's units, in the file that the page saves."""

import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from emgdl.errors import EmgdlError, require
from emgdl.examination.copies import same_signals
from emgdl.motor_units.measures import measure_between, upsampled
from emgdl.motor_units.result import Decomposition, MotorUnit
from emgdl.notices import Notice
from emgdl.recording import Recording

FORMAT = "emgdl-edits"
FORMAT_VERSION = 1
SAME_AMPLITUDE = 0.02  # relative; another processor gives slightly other potentials
REVIEWED = Notice("reviewed", "Reviewed: the means and findings follow a reviewer's edits.")


class _UnitEdit(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    unit: int  # from 1
    amplitude_mv: float  # the automatic one, by which the unit is recognised
    left_out: bool
    onset_ms: float | None = None  # these two if its marks were moved
    end_ms: float | None = None


class Edits(BaseModel):
    """By the fingerprint of every recording of the patient, the edits of its units."""

    format: Literal["emgdl-edits"]
    format_version: int
    sites: dict[str, list[_UnitEdit]]
    path: str = ""

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Edits":
        file = Path(path).expanduser()
        require(file.is_file(), f"The edits {path} do not exist. Check the path.")
        try:
            edits = cls.model_validate_json(file.read_bytes())
        except ValidationError:
            raise EmgdlError(
                f"{path} is damaged, or is not a file of edits. Name the edits.json that the "
                'page\'s button "Save edits" writes.'
            ) from None
        require(
            edits.format_version <= FORMAT_VERSION,
            f"{path} has format version {edits.format_version}. Upgrade emgdl to use it.",
        )
        return edits.model_copy(update={"path": str(path)})

    def check(self, recordings: Sequence[Recording]) -> None:
        """A patient's page leaves out copies, so they need no entry."""
        keys = fingerprints(recordings)
        own = set(keys)
        counted = {keys[first] for first, *_ in same_signals(recordings)}
        require(
            counted <= set(self.sites) <= own,
            f"{self.path} was saved for other recordings: of its {len(self.sites)}, "
            f"{len(own & set(self.sites))} are among these {len(own)}. Name the files that its "
            "page was made from, with the same options.",
        )

    def applied(
        self, recordings: Sequence[Recording], results: Sequence[Decomposition | None]
    ) -> list[Decomposition | None]:
        self.check(recordings)
        pairs = zip(fingerprints(recordings), results, strict=True)
        return [
            self._edited_decomposition(self.sites.get(key, []), result) for key, result in pairs
        ]

    def _edited_decomposition(
        self, edits: list[_UnitEdit], result: Decomposition | None
    ) -> Decomposition | None:
        units = list(result.units) if result else []
        for edit in edits:
            unit = units[edit.unit - 1] if 0 < edit.unit <= len(units) else None
            require(
                unit and abs(edit.amplitude_mv / unit.amplitude_mv - 1) < SAME_AMPLITUDE,
                f"{self.path} edits other units than are found now. Use the command, the options "
                "and the release with which its page was made.",
            )
            assert result
            assert unit
            moved = self._with_marks(unit, edit, result.fs)
            units[edit.unit - 1] = replace(moved, left_out=edit.left_out)
        return result and replace(result, units=units)

    def _with_marks(self, unit: MotorUnit, edit: _UnitEdit, fs: float) -> MotorUnit:
        if edit.onset_ms is None or edit.end_ms is None:
            return unit
        wave = upsampled(unit.potential, fs)
        onset, end = (wave.middle + round(ms / wave.step_ms) for ms in (edit.onset_ms, edit.end_ms))
        require(
            0 <= onset < end < len(wave.mv),
            f"{self.path} has marks outside the potential of unit {edit.unit}. Save it again.",
        )
        measures = asdict(measure_between(wave, onset, end, unit.noise_mv))
        return replace(unit, automatic=unit, **measures)


def fingerprints(recordings: Sequence[Recording]) -> list[str]:
    """Digests of the signals, which name no one. A signal that occurs again gets a number."""
    seen: Counter[str] = Counter()
    keys = []
    for recording in recordings:
        digest = hashlib.sha256(recording.signal.tobytes() + f"{recording.fs:g}".encode())
        key = digest.hexdigest()[:16]
        keys.append(f"{key}-{seen[key]}" if seen[key] else key)
        seen[key] += 1
    return keys
