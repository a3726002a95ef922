"""Progress bars, on standard error, that leave nothing behind."""

import sys
from collections.abc import Iterable, Sequence
from typing import TypeVar

from rich import progress
from rich.console import Console

T = TypeVar("T")


def bar() -> progress.Progress:
    console = Console(stderr=True)
    return progress.Progress(
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),  # piped results must not go the bar's way
    )


def track(items: Sequence[T], description: str) -> Iterable[T]:
    with bar() as shown:
        yield from shown.track(items, description=description)
