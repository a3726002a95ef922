"""Decoding text whose encoding is not stated."""

from charset_normalizer import from_bytes

from emgdl.errors import require

WESTERN = "cp1252"
# Among all code pages, the guess for a short file is often wrong.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", WESTERN]
_UTF_16_WITHOUT_MARK = ["utf_16_le", "utf_16_be"]  # its digits and line ends hold zero bytes


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts with `head`. Damaged text counts as UTF-8."""
    candidates = _ENCODINGS + (_UTF_16_WITHOUT_MARK if b"\0" in head else [])
    found = [match.encoding for match in from_bytes(head, cp_isolation=candidates, threshold=1)]
    if "utf_8" in found and WESTERN in found:  # it would turn a lone μ into two other signs
        found.remove(WESTERN)
    encoding = found[0] if found and found[0] != "utf_8" else "utf_8_sig"
    controls = sum(map(head.decode(encoding, "replace").count, map(chr, range(9))))
    require(controls <= 2 + len(head) / 100, "holds binary data, not text. Check its extension.")
    return encoding


def decode(content: bytes) -> str:
    return content.decode(encoding_of(content), errors="replace")
