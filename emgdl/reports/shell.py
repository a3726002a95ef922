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
