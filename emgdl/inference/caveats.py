"""The warnings about the model that come with a prediction."""

from typing import TYPE_CHECKING

from emgdl.evaluation.decision import described
from emgdl.normal_values.values import ENOUGH_PEOPLE, FEW_PEOPLE, Normals, doubts_about
from emgdl.notices import Notice, notices
from emgdl.recording.details import Details

if TYPE_CHECKING:  # the pages need these messages, and start sooner without Lightning
    from emgdl.checkpoint.format import Checkpoint

SIMULATED = "The model was trained on simulated data."
CLOSE_CALL = Notice("uncertain", "The call is uncertain: another class is nearly as likely.")
UNFAMILIAR = Notice(
    "uncertain", "The call is uncertain: the signal is unlike the model's training recordings."
)
NONE_SURE = Notice(
    "uncertain", "The call is uncertain: every recording that supports it is uncertain."
)
NEAR_THRESHOLD = Notice(
    "uncertain", "The call is uncertain: it is near the threshold, or another disease is as likely."
)
OTHERS_POSSIBLE = Notice("uncertain", "The call is uncertain: another class cannot be ruled out.")
DOUBTS = (CLOSE_CALL, OTHERS_POSSIBLE, NEAR_THRESHOLD, UNFAMILIAR, NONE_SURE)
MEASURE_NORMALS = Notice(
    "normals",
    "Normal values from your own laboratory would make the call more reliable.",
    "Measure three healthy people with `emgdl normals FOLDER -o lab.json`, and pass "
    "--normals lab.json.",
)


def is_about_recorder(warning: str) -> bool:
    return isinstance(warning, Notice) and warning.kind == "recorder"


def model_caveats(
    checkpoint: "Checkpoint", normals: Normals | None, *, takes_normals: bool, unfamiliar: bool
) -> list[str]:
    caveats = [SIMULATED] if checkpoint.trained_on["simulated"] else []
    if checkpoint.decision:
        caveats.append(described(checkpoint.decision))
    if normals:
        caveats += doubts_about(normals)
    if normals and normals.people < ENOUGH_PEOPLE:
        caveats.append(Notice("normals", FEW_PEOPLE.format(normals.people)))
    if unfamiliar:
        caveats.append(UNFAMILIAR)
    if not normals and checkpoint.caveat:
        caveats.append(checkpoint.caveat)
    if not normals and takes_normals and (unfamiliar or checkpoint.caveat):
        caveats.append(MEASURE_NORMALS)
    return notices("model", caveats)


def normals_mismatch_warnings(normals: Normals | None, details: Details) -> list[str]:
    """Warnings that the normal values are from another muscle or needle than the recording."""
    warnings: list[str] = []
    start = "The network's normal values are from"
    if normals and normals.muscles and details.muscle not in normals.muscles:
        this = f"is the {details.muscle}" if details.muscle else "muscle is not stated"
        origin = f"{start} the {' and '.join(normals.muscles)}"
        general = f"{origin}, and may not apply."
        warnings.append(Notice("normals", f"{origin}, but this {this}.", general=general))
    if normals and normals.needles and details.needle not in (None, *normals.needles):
        needles = " or ".join(normals.needles)
        warnings.append(f"{start} a {needles} needle, not a {details.needle} one.")
    return notices("normals", warnings)


def note_on_older_weights(name: str) -> str:
    return Notice(
        "normals",
        f"These normal values are for the older {name} model, so that model made the call.",
        "For the shipped model, measure them again: emgdl normals FOLDER -o lab.json --overwrite",
    )


def effect_of_normals(
    method: str | None, label: str | None, label_without: str, without: dict[str, float]
) -> str:
    also = "also " if label_without == label else ""
    call = f"{label_without} ({without[label_without]:.2f})"
    change = f"Without the normal values, the call would {also}be {call}."
    return f"{method} {change}" if method else change


def unstored_weights(parts: list[str]) -> list[str]:
    return [
        f"This checkpoint is of an older format, which did not store the weights of {part}. "
        "If its class draws them at random, the result is wrong, so train the model again."
        for part in parts
    ]
