"""A command's messages: printable anywhere, and one in place of a traceback."""

import atexit
import codecs
import ctypes
import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from emgdl.errors import OUT_OF_MEMORY, EmgdlError, is_out_of_memory

_ASCII = {"µ": "u", "μ": "u", "·": "*", "±": "+-", "×": "x", "–": "-"}
_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3


def survive_any_code_page() -> None:
    """Spell out what the terminal's encoding lacks, where Python would raise an error."""
    codecs.register_error("emgdl", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="emgdl")


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    return _ASCII.get(letter, ascii(letter)[1:-1]), error.start + 1


def tune_memory() -> None:
    """For a process that is emgdl's own, so the Python interface never calls it."""
    # Torch is so many objects that searching them takes a third of a short command's time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # glibc hands each freed tensor back to the system, and the page faults of the next one take a
    # quarter of a training step.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def complain(message: object) -> None:
    print(f"emgdl: {message}", file=sys.stderr)


@contextmanager
def clean_exit() -> Iterator[None]:
    try:
        yield
    except EmgdlError as error:
        complain(error)
        sys.exit(2)
    except BrokenPipeError:  # the reader, such as `head`, has all that it wants
        for stream in (sys.stdout, sys.stderr):  # or Python would complain as it flushes them
            with suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        sys.exit(141)
    except Exception as error:
        if is_out_of_memory(error):
            complain(f"This command {OUT_OF_MEMORY}")
        elif isinstance(error, OSError):
            complain(f"{error}. Check that the disk has space and that the path can be used.")
        else:
            raise
        sys.exit(2)
    except KeyboardInterrupt:
        complain("Interrupted.")
        sys.exit(130)
