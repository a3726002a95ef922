"""Warnings that say what they are about."""

from collections.abc import Iterable
from typing import Any, Literal, Self

Kind = Literal[
    "file",
    "side",
    "muscle",
    "conflict",
    "signal",
    "declined",
    "uncertain",
    "recorder",
    "contradiction",
    "model",
    "normals",
    "units",
    "patient",
    "abnormal",
    "reviewed",
]


class Notice(str):
    """A warning. As a string, it is its text and then its remedy.

    Attributes:
        kind: What it is about: the "file", the "signal", why that was "declined", an "uncertain"
            call, the "recorder"'s settings, a "contradiction" of the call by the units, the
            "model", the "normals", the "units" and their limits, the "patient", which muscles are
            "abnormal", or that the result was "reviewed". A header may give another "side" or
            "muscle" than the one that is used, and a muscle's row is then in "conflict".
        text: The fact, which a report shows.
        remedy: What to type about it, or "". A report leaves it out.
        general: The text without the muscle's name, for a sheet that lists the muscles before it.
    """

    kind: Kind
    text: str
    remedy: str
    general: str

    def __new__(cls, kind: Kind, text: str, remedy: str = "", general: str = "") -> Self:
        notice = super().__new__(cls, f"{text} {remedy}" if remedy else text)
        notice.kind = kind
        notice.text = text
        notice.remedy = remedy
        notice.general = general or text
        return notice

    def __getnewargs__(self) -> Any:
        return self.kind, self.text, self.remedy, self.general


def notices(kind: Kind, messages: Iterable[str]) -> list[str]:
    """The messages as notices. Those that are notices already keep their kind."""
    return [m if isinstance(m, Notice) else Notice(kind, str(m)) for m in messages]


def of_kind(kind: Kind, messages: Iterable[str]) -> list[str]:
    return [m for m in messages if isinstance(m, Notice) and m.kind == kind]


def prefixed(prefix: str, message: str) -> str:
    if isinstance(message, Notice):
        return Notice(message.kind, prefix + message.text, message.remedy)
    return prefix + message
