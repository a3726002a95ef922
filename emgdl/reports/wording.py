"""Messages as a page gives them: without shell commands, options or folders."""

from collections.abc import Iterable, Mapping, Sequence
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


def listed_once(
    notes_by_row: Mapping[str, Sequence[str]], *, always_named: bool = False
) -> list[str]:
    """Each note once, after the rows that it concerns, unless it concerns them all."""
    rows_by_note: dict[str, dict[str, None]] = {}
    for name, own in notes_by_row.items():
        for note in own:
            rows_by_note.setdefault(getattr(note, "general", note), {})[name] = None
    return [
        note
        if len(rows) == len(notes_by_row) and not always_named
        else f"{', '.join(rows)}: {note}"
        for note, rows in rows_by_note.items()
    ]


def file_names(paths: Sequence[str]) -> list[str]:
    """Without their folders, which are often named after the patient. Equal names are numbered."""
    names = [PurePath(path).name for path in paths]
    return [f"{k}. {name}" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]
