"""Ending a command with one message and no traceback."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from emgdl.errors import EmgdlError


def complain(message: object) -> None:
    print(f"emgdl: {message}", file=sys.stderr)


@contextmanager
def clean_exit() -> Iterator[None]:
    try:
        yield
    except EmgdlError as error:
        complain(error)
        sys.exit(2)
    except OSError as error:
        complain(f"{error}. Check that the disk has space and that the path can be used.")
        sys.exit(2)
    except KeyboardInterrupt:
        complain("Interrupted.")
        sys.exit(130)
