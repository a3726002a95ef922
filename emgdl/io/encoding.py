"""Decoding text that was saved without a word about its encoding."""

import codecs

from emgdl.errors import require

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts with `head`. Legacy code pages count as Windows-1252."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    controls = len(head) - len(head.translate(None, bytes(range(9))))
    require(controls <= 2 + len(head) / 100, "holds binary data, not text. Check its extension.")
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    broken = text.count("\ufffd")
    # A damaged line must not turn an otherwise sound UTF-8 header into another encoding.
    return "utf-8" if not broken or sum(c > "\x7f" for c in text) > broken else "cp1252"


def decode(content: bytes) -> str:
    return content.decode(encoding_of(content), errors="replace")
