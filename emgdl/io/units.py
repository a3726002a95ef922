"""Units of voltage and time, as people and programs spell them."""

import re

_PREFIX_MV = {"": 1e3, "m": 1.0, "milli": 1.0, "n": 1e-6, "nano": 1e-6}
# The last three are the micro sign read in the wrong code page.
_PREFIX_MV |= dict.fromkeys(["u", "μ", "micro", "mikro", "âμ", "î¼", "æ"], 1e-3)
_UNIT = re.compile(rf"(\d*[.,]?\d+(?:e[-+]?\d+)?)?\s*\*?\s*({'|'.join(_PREFIX_MV)})v(?:olts?)?")
_SECONDS = {
    r"ns(ec)?|nanoseconds?": 1e-9,
    r"[uμ]s(ec)?|microsec(onds?)?": 1e-6,
    r"ms(ecs?)?|millisec(onds?)?": 1e-3,
    r"s|secs?|seconds?|sek": 1.0,
    r"min(utes?)?": 60.0,
    r"h|hrs?|hours?": 3600.0,
}


def seconds(unit: str) -> float | None:
    """How many seconds one `unit` is, as in "ms"; None for anything else."""
    word = unit.strip().casefold()
    return next((size for pattern, size in _SECONDS.items() if re.fullmatch(pattern, word)), None)


def millivolts(unit: str) -> float | None:
    """How many mV one `unit` is, as in "uV" or "0.0001mV"; None for anything else."""
    match = _UNIT.fullmatch(unit.strip().casefold())
    if not match:
        return None
    return float((match[1] or "1").replace(",", ".")) * _PREFIX_MV[match[2]] or None


def unit_in(label: str) -> tuple[str | None, bool]:
    """The unit that a column's label gives, and whether that is certain.

    Brackets that hold anything else, as in "EMG (counts)", are returned as an unknown unit.
    """
    label = re.sub(r"\[\d+\]$", "", label)  # a matrix's column
    bracketed = [text.strip() for text in re.findall(r"[(\[]([^)\]]*)[)\]]", label)]
    if known := [text for text in bracketed if millivolts(text)]:
        # A factor beside the unit, as in "EMG x100 (mV)", changes what the numbers mean.
        has_factor = re.search(r"(?<![a-z])[x×*] ?10", label, re.I)
        return (label if has_factor else known[-1]), True
    last = re.search(r"(?:^|(?<!\d)\s|[^\W\d]\d+\s|[_/,:.=-])\s*([^\W\d_]+)$", label.strip())
    if last and millivolts(last[1]):
        return last[1], last[1].lower() != "v" or bool(re.search(r"[_/]v$", label, re.I))
    return (bracketed[-1] if bracketed else None), True
