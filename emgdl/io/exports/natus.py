"""Natus Viking and Synergy text: numbered sections of key=value, as in an INI file.

The header names the patient, so only numbers, units and known details are taken from it.
"""

import re
from dataclasses import dataclass, field
from typing import TextIO

import numpy as np

from emgdl.errors import require
from emgdl.io.channel import Channel, Picker, check_joinable, check_size, check_whole
from emgdl.io.header_details import OF_PERSON, detail_named, from_fields
from emgdl.io.text.dialect import number
from emgdl.io.timebase import roundest
from emgdl.io.units import millivolts
from emgdl.recording.details import Details

NAME = "Natus"
SIGNATURE = re.compile(
    r"^(Subsampled ?\(kHz\) ?=|(Sweep|LongTrace) +Data ?\(|\[\d+\.\d[\d.]* - .*\]$)", re.M | re.I
)
_SECTION = re.compile(r"\[([\d.]*)(.*)\]")
_SAMPLES = re.compile(r"(?:sweep|longtrace)data\(([^\W\d]{1,12})\)(?:<(\d{1,12})>)?", re.I)


@dataclass
class _Section:
    place: list[str]  # as in [1.2.1 - Trace]
    fields: dict[str, str] = field(default_factory=dict)  # its own, over those it inherits


@dataclass
class _Sweep:
    section: _Section
    unit: str
    count: int | None
    lines: list[str]
    is_long_trace: bool


def from_text(file: TextIO, pick: Picker) -> Channel:
    sweeps, rates, stated = _sweeps_in(file)
    require(sweeps, "holds no Sweep Data or LongTrace Data. Export it again, with its traces.")
    channels: dict[str, list[_Sweep]] = {}
    for sweep in sweeps:
        channels.setdefault(sweep.section.fields.get("channelnumber", ""), []).append(sweep)
    names = [f"Channel {key}" if re.fullmatch(r"[\d.]{1,8}", key) else "" for key in channels]
    own = list(channels.values())[pick(names)]
    chosen = [own[k] for k in pick.sweeps([sweep.count or "of unstated length" for sweep in own])]
    # A rate that stands elsewhere counts if it is the file's only one.
    only = rates.pop() if len(rates) == 1 else ""
    parts = [_channel(sweep, only) for sweep in chosen]
    channel = _joined(chosen, parts) if len(parts) > 1 else parts[0]
    channel.details = _details(chosen, sweeps, stated)
    return channel


def _details(chosen: list[_Sweep], sweeps: list[_Sweep], stated: list[tuple[str, str]]) -> Details:
    """What the sweeps' own sections state. Other sections count only if they must apply."""
    own = [field for sweep in chosen for field in sweep.section.fields.items()]
    places = {(*s.section.place[:-1], s.section.fields.get("channelnumber")) for s in sweeps}
    shared = [
        (name, value)
        for name, value in stated
        if (name in OF_PERSON or len(places) == 1) and name not in dict(own)
    ]
    return from_fields([*own, *shared])


def _channel(sweep: _Sweep, default_khz: str) -> Channel:
    khz = sweep.section.fields.get("subsampled(khz)", default_khz)
    fs = roundest(1000 * number(khz), 1e-9) if number(khz) > 0 else None
    return Channel(_values(sweep, decimal_comma="," in khz), fs, sweep.unit)


def _joined(sweeps: list[_Sweep], parts: list[Channel]) -> Channel:
    check_joinable(len({part.fs for part in parts}) == 1, "its sweeps differ in rate")
    check_joinable(
        len({sweep.is_long_trace for sweep in sweeps}) == 1,
        "it holds both sweeps and long traces, which may overlap",
    )
    tests = {sweep.section.place[0] for sweep in sweeps if len(sweep.section.place) > 2}
    check_joinable(len(tests) <= 1, "its sweeps belong to different tests")
    first = parts[0]
    for k, (sweep, part) in enumerate(zip(sweeps, parts, strict=True)):
        stated_ms = number(sweep.section.fields.get("sweepduration(ms)", ""))
        if part.fs and k < len(parts) - 1:
            missing = stated_ms * part.fs / 1000 - len(part.values)  # NaN if it is not stated
            check_joinable(not missing > 1, f"sweep {k} ends early, which leaves a gap")
        if part.unit != first.unit:
            ratio = (millivolts(sweep.unit) or np.nan) / (millivolts(sweeps[0].unit) or np.nan)
            check_joinable(ratio > 0, "its sweeps differ in unit")
            part.values = part.values * ratio
    check_size(sum(len(part.values) for part in parts))
    return Channel(np.concatenate([part.values for part in parts]), first.fs, first.unit)


def _sweeps_in(file: TextIO) -> tuple[list[_Sweep], set[str], list[tuple[str, str]]]:
    sections = [_Section([])]
    sweeps = list[_Sweep]()
    rates = set()
    stated = []
    continues = False
    for line in map(str.strip, file):
        if opening := _SECTION.fullmatch(line):
            sections = _opened(sections, opening[1], opening[2])
            continues = False
            continue
        key, has_key, value = line.partition("=")
        if continues and not has_key:
            sweeps[-1].lines.append(line.removesuffix("/"))
            continue
        key = key.replace(" ", "")
        samples = _SAMPLES.fullmatch(key)
        continues = bool(samples)
        if samples:
            count = int(samples[2]) if samples[2] else None
            lines = [value.removesuffix("/")]
            is_long_trace = key.lower().startswith("long")
            sweeps.append(_Sweep(sections[-1], samples[1], count, lines, is_long_trace))
        elif key.lower() in ("channelnumber", "subsampled(khz)", "sweepduration(ms)"):
            sections[-1].fields[key.lower()] = value.strip()
            if key.lower() == "subsampled(khz)":
                rates.add(value.strip())
        elif has_key and (name := detail_named(key)):
            sections[-1].fields[name] = value
            stated.append((name, value))
    return sweeps, rates, stated


def _opened(sections: list[_Section], numbering: str, title: str) -> list[_Section]:
    """The open sections, outermost first, after a new one has begun."""
    place = numbering.split(".")
    outer = [s for s in sections if len(s.place) < len(place) and s.place == place[: len(s.place)]]
    fields = dict(outer[-1].fields)
    if channel := re.fullmatch(r"\W*channel\D*(\d*)", title, re.I):
        fields["channelnumber"] = channel[1] or place[-1]
    elif "channelnumber" in sections[-1].fields:  # a trace belongs to the last channel named
        fields.setdefault("channelnumber", sections[-1].fields["channelnumber"])
    return [*outer, _Section(place, fields)]


def _values(sweep: _Sweep, *, decimal_comma: bool) -> np.ndarray:
    text = ",".join(filter(None, (line.strip().strip(",") for line in sweep.lines)))
    if re.search(r"[;\t]|\d +-?\d|\d,\d+, ", text):  # commas are not what separates them
        cells = re.split(r",? +|[;\t]\s*", " ".join(line.strip(" ,;\t") for line in sweep.lines))
    else:
        cells = text.split(",")
        may_be_fractions = all(re.fullmatch(r"\d+([eE][-+]?\d+)?", c) for c in cells[1::2])
        if "." not in text and may_be_fractions and (decimal_comma or len(cells) != sweep.count):
            cells = [",".join(cells[i : i + 2]) for i in range(0, len(cells), 2)]
    cells = cells if cells[-1] else cells[:-1]
    if sweep.count is not None:
        check_whole(sweep.count, len(cells), "samples")
        require(
            len(cells) == sweep.count,
            f"has {len(cells):,} numbers where it announces {sweep.count:,}, so its commas cannot "
            "be told apart. Export it with a decimal point.",
        )
    return np.array(list(map(number, cells)))
