"""Units of voltage, as people and programs spell them."""

import re

_PREFIX_MV = {"": 1e3, "m": 1.0, "milli": 1.0, "n": 1e-6, "nano": 1e-6}
# The last three are the micro sign read in the wrong code page.
_PREFIX_MV |= dict.fromkeys(["u", "μ", "micro", "mikro", "âμ", "î¼", "æ"], 1e-3)
_UNIT = re.compile(rf"(\d*[.,]?\d+(?:e[-+]?\d+)?)?\s*\*?\s*({'|'.join(_PREFIX_MV)})v(?:olts?)?")


def millivolts(unit: str) -> float | None:
    """How many mV one `unit` is, as in "uV" or "0.0001mV"; None for anything else."""
    match = _UNIT.fullmatch(unit.strip().casefold())
    if not match:
        return None
    return float((match[1] or "1").replace(",", ".")) * _PREFIX_MV[match[2]] or None
