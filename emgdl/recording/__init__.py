"""The Recording, its details, and the vocabulary of muscles."""

from emgdl.recording.signal import MAX_FS, MAX_MV, Recording, Source, millivolts

__all__ = ["MAX_FS", "MAX_MV", "Recording", "Source", "millivolts"]
