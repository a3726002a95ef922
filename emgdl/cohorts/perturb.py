"""Deliberate damage to a cohort: the controls of an audit, and added noise."""

import hashlib
import zlib
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import NonNegativeInt

from emgdl.cohorts.base import Record
from emgdl.cohorts.checks import RecordInfo
from emgdl.recording import Recording
from emgdl.settings import FROM_YAML, defaults_from, run_defaults

NOISE_SD_MV = 0.1


@defaults_from("perturb", run_defaults("perturb") | {"seed": 0})
@dataclass(frozen=True, kw_only=True)
class Perturb:
    snr_db: float | None = FROM_YAML
    shuffle_labels: bool = FROM_YAML
    noise_only: bool = FROM_YAML
    seed: NonNegativeInt = FROM_YAML

    def relabelled(self, records: list[Record]) -> list[Record]:
        if not self.shuffle_labels:
            return records
        labels = {record.subject: record.label for record in records}
        drawn = np.random.default_rng(self.seed).permutation(list(labels.values())).tolist()
        labels = dict(zip(labels, drawn, strict=True))
        return [replace(record, label=labels[record.subject]) for record in records]

    def with_noise(self, info: RecordInfo) -> RecordInfo:
        """The sketch stays the original's, by which the record is recognised."""
        if not self.noise_only and self.snr_db is None:
            return info
        record = replace(info.record, load=partial(self._noisy, info.record))
        digest = hashlib.sha256(ascii((info.digest, record.name, self)).encode()).hexdigest()
        return replace(info, record=record, digest=digest)

    @property
    def warnings(self) -> list[str]:
        done = {
            f"White noise was added to every record, at {self.snr_db} dB.": self.snr_db is not None,
            "The labels were shuffled between subjects.": self.shuffle_labels,
            "Every record was replaced by white noise.": self.noise_only,
        }
        return [warning for warning, applies in done.items() if applies]

    def _noisy(self, record: Record) -> Recording:
        recording = record.load()
        rng = np.random.default_rng([self.seed, zlib.crc32(ascii(record.name).encode())])
        noise = rng.standard_normal(len(recording.signal), dtype=np.float32)
        if self.snr_db is None or self.noise_only:
            return replace(recording, signal=NOISE_SD_MV * noise)
        sd = recording.signal.std() * 10 ** (-self.snr_db / 20)
        return replace(recording, signal=recording.signal + sd * noise)
