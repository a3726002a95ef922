"""Messages as a page gives them: without shell commands, options or folders."""

from collections.abc import Iterable, Sequence
from pathlib import PurePath

from emgdl.notices import Notice


def for_page(message: str) -> str:
    """The message without what it tells to type."""
    return message.text if isinstance(message, Notice) else message


def notes(messages: Iterable[str | None], shown: Iterable[str] = ()) -> list[str]:
    """Each message once, in the page's wording, apart from those that are `shown` elsewhere."""
    elsewhere = {"", *map(for_page, shown)}
    worded = dict.fromkeys(for_page(message or "") for message in messages)
    return [message for message in worded if message not in elsewhere]


def in_all(warnings: Sequence[Sequence[str]]) -> list[str]:
    return [warning for warning in warnings[0] if all(warning in each for each in warnings)]


def file_names(paths: Sequence[str]) -> list[str]:
    """Without their folders, which are often named after the patient. Equal names are numbered."""
    names = [PurePath(path).name for path in paths]
    return [f"{k}. {name}" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]
