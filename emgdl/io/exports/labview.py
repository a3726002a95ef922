"""LabVIEW measurement files (.lvm). Each segment with a header of its own is a block."""

import re
from typing import TextIO

from emgdl.errors import require
from emgdl.io.channel import Channel, Picker
from emgdl.io.exports.sections import column_of, sections_of
from emgdl.io.text.dialect import number
from emgdl.io.text.titles import rate_from_interval
from emgdl.io.units import seconds

NAME = "LabVIEW"
SIGNATURE = re.compile(r"\ALabVIEW Measurement")
_COLUMNS = re.compile(r"X_Value([\t,;])")


def from_text(file: TextIO, pick: Picker) -> Channel:
    blocks = sections_of(file, _COLUMNS)
    chosen = pick.block([len(block) for block in blocks])
    header = [line for block in blocks[: chosen + 1] for line in block.header]
    separator = next(filter(None, map(_COLUMNS.match, header)))[1]
    # Each field has its value for a channel in that channel's column. Later ones replace earlier.
    fields = {row[0]: row for row in (line.split(separator) for line in header)}
    names = [name.strip() for name in fields["X_Value"]]
    signals = [k for k, name in enumerate(names) if name not in ("X_Value", "Comment", "")]
    k = signals[pick([names[k] for k in signals])]

    def own(key: str) -> str:
        return "".join(fields.get(key, [])[k : k + 1]).strip()

    require(
        own("X_Dimension") in ("", "Time"),
        "holds no signal over time, as its X_Dimension shows. Export the waveform.",
    )
    time = max(i for i in range(k) if names[i] == "X_Value")
    channel = column_of(file, blocks[chosen], separator, len(names), k, time)
    if number(own("Delta_X")) != 1:  # LabVIEW writes 1 where it was given no interval
        unit = own("X_Unit_Label") if seconds(own("X_Unit_Label")) else "s"
        channel.fs, channel.fs_precision = rate_from_interval(own("Delta_X"), unit)
    channel.unit = own("Y_Unit_Label") or None
    return channel
