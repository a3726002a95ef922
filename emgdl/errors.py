"""The error for a user's mistake."""

from collections.abc import Iterable


class EmgdlError(Exception):
    """A mistake in a file or an option. The message names it, the cause and the remedy."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise EmgdlError(message)


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items for a message, counting those that do not fit."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
