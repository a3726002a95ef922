"""The options that several commands share."""

import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from emgdl.errors import EmgdlError, require

if TYPE_CHECKING:
    from emgdl.io import ReadOptions

Fs = Annotated[float | None, Option(help="Sampling rate in Hz, if the file does not state it.")]
Unit = Annotated[str | None, Option(help="V, mV, uV, or one raw count's size, e.g. 0.0001mV.")]
Channel = Annotated[str | None, Option(help="The channel's name, or its position from 0.")]
Block = Annotated[
    str | None, Option(help="Which block, sweep or sheet of a file, from 0; all joins sweeps.")
]
Gain = Annotated[float | None, Option(help="The amplifier's gain, if the file holds its output.")]
Muscle = Annotated[str | None, Option(help="The muscle, e.g. biceps, in place of the header's.")]
Side = Annotated[str | None, Option(help="left or right.")]
Needle = Annotated[str | None, Option(help="The kind of needle, e.g. concentric or monopolar.")]
Age = Annotated[int | None, Option(help="The person's age in years.")]
Sex = Annotated[str | None, Option(help="female or male.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace files that exist.")]
Device = Annotated[str, Option(help="Where to compute: cpu, cuda, cuda:1 or mps.")]
Start = Annotated[float | None, Option(help="Use the signal from this second, whatever it holds.")]
Stop = Annotated[float | None, Option(help="Use the signal up to this second, whatever it holds.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Patient = Annotated[bool, Option("--patient", help="Also judge them as one person, by muscle.")]
OnePerson = Annotated[
    bool,
    Option("--one-person", help="With --patient, accept folders that look like several people."),
]
Report = Annotated[
    Path | None, Option(help="Write a page with the trace, its sound and its units.")
]
Checkpoint = Annotated[
    str | None, Option(help="A model.ckpt, a run folder, or a name such as lab_aware.")
]


def import_from_current_folder(wanted: bool = True) -> bool:
    """Let a `_target_` name a module in the current folder, which hides no installed one."""
    if wanted and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return wanted


Trust = Annotated[
    bool,
    Option(
        "--trust",
        help="Let the checkpoint run its own classes.",
        callback=import_from_current_folder,
    ),
]


@dataclass(frozen=True, kw_only=True)
class SignalOptions:
    fs: Fs = None
    unit: Unit = None
    channel: Channel = None
    block: Block = None
    gain: Gain = None

    def parsed(self) -> "ReadOptions":
        from emgdl.io import ReadOptions

        return ReadOptions(**asdict(self))._replace(block=_block_choice(self.block))


@dataclass(frozen=True, kw_only=True)
class RecordingOptions(SignalOptions):
    muscle: Muscle = None
    side: Side = None
    needle: Needle = None
    age: Age = None
    sex: Sex = None


@dataclass(frozen=True, kw_only=True)
class ResultOptions:
    """Those of both `predict` and `decompose`."""

    json: Json = False
    patient: Patient = False
    one_person: OnePerson = False
    report: Report = None
    overwrite: Overwrite = False
    start: Start = None
    stop: Stop = None

    def __post_init__(self) -> None:
        require(
            not self.report or self.report.suffix.lower() in (".html", ".htm"),
            f"--report {self.report} would hold HTML. End its name in .html.",
        )
        require(self.patient or not self.one_person, "--one-person needs --patient. Add it.")


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of a command's dataclass parameters, each as an option."""
    own = signature(command).parameters
    groups: dict[str, Any] = {k: p.annotation for k, p in own.items() if is_dataclass(p.annotation)}

    @wraps(command)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    parameters = [parameter for name, parameter in own.items() if name not in groups]
    for group in groups.values():
        parameters += signature(group).parameters.values()
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    return run


def _block_choice(text: str | None) -> int | Literal["all"] | None:
    if text is None:
        return None
    try:
        return "all" if text.lower() == "all" else int(text)
    except ValueError:
        raise EmgdlError(f"--block {text} is not valid. Give a number from 0, or all.") from None
