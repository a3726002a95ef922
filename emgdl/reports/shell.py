"""Commands that can be pasted into the user's shell."""

import re
import shlex
import sys


def command(*words: object) -> str:
    return " ".join(_quoted(str(word)) for word in words)


def _quoted(word: str) -> str:
    """Double quotes where they serve, since cmd.exe knows no others."""
    if re.fullmatch(r"[\w@+=:./-]+", word):
        return word
    if sys.platform == "win32" or not re.search(r'[$`"!\\]', word):
        return '"' + word.replace('"', r"\"") + '"'
    return shlex.quote(word)


def repeating(overrides: list[str], config_folders: list[str]) -> str:
    """The command that repeats a run, in a new folder. It does not name a file of weights."""
    own = [override for override in overrides if not override.lstrip("+").startswith("hydra.")]
    own = [re.sub(r"(?s)^(\+*model\.weights=)(?!null$).*", r"\1FILE", override) for override in own]
    if config_folders:
        own.append(f"hydra.searchpath=[{','.join(map(repr, config_folders))}]")
    return command("python", "train.py", *own)
