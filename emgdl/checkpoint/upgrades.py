"""Turning checkpoints, run folders and normal values of older formats into today's.

It works on plain values, as they are loaded. No other module asks how old a file is. The values
here reproduce what each release did, so they never change.
"""

import json
import math
from copy import deepcopy
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from emgdl.errors import require
from emgdl.settings import BASE_DEFAULTS, LEGACY, Settings, plain

CHECKPOINT_FORMAT = 5
RUN_FORMAT = 5
NORMALS_FORMAT = 3
RUN_FORMAT_FILE = ".hydra/format.json"
NORMALS_KIND_IN_FORMAT_1 = "lab_aware"
MUON_WITHOUT_SHAPE_FACTOR = f"{LEGACY}.MuonWithoutShapeFactor"

_NO_CLINIC_CHANGES = {"waver": 0, "dropouts": 0, "highpass_hz": None, "tilt": 0, "low_rate": 0}
# The arguments that classes have gained or changed since format 2, as they were then.
_ARGUMENTS_IN_FORMAT_2: dict[str, Settings] = {
    "emgdl.models.LabAware": {
        "shrinkage": 0.7,
        "feature_weight": 0.15,
        "measure_weight": 0.5,
        "measure_weight_elsewhere": 0.5,
        "half_weight_records": 100,
    },
    "emgdl.models.CnnLstm": {
        "version": 1,
        "channels": [16, 32, 48],
        "hidden": 32,
        "dropout": 0.1,
        "lr": 0.01,
    },
    "emgdl.data.Augment": {
        "gain": 0.1,
        "stretch": 0.15,
        "flip": False,
        "summed_share": 0,
        "snr_db": None,
        "lowpass_hz": None,
        **_NO_CLINIC_CHANGES,
    },
}
_RUN_SETTINGS_ADDED_IN_FORMAT_2 = {
    "callbacks": {},
    "logger": {
        "tensorboard": {
            "_target_": "lightning.pytorch.loggers.TensorBoardLogger",
            "name": "",
            "version": "",
            "default_hp_metric": False,
        }
    },
    "loader": {"num_workers": 0, "pin_memory": False},
    "split": {"shared_val": False},
    "perturb": {"colour": "white", "part": "all"},
    "copies": {"count": 0},
    "allow_overlap": True,
    "trust": False,
}
_PREPROCESS_IN_FORMAT_2 = {"common_lengths": False}
_NO_RECORDER_CHANGES = {"narrow_band": 0, "coarse_step": 0}
_NO_BANDWIDTH_LIMIT = {"bandwidth_hz": None}
_RUN_SETTINGS_ADDED_IN_FORMAT_3 = {
    "copies": _NO_CLINIC_CHANGES,
    "freeze": False,
    "preprocess": _PREPROCESS_IN_FORMAT_2,
}
_ARGUMENTS_IN_FORMAT_3: dict[str, Settings] = {"emgdl.models.CnnLstm": {"version": 2}}
_RUN_SETTINGS_ADDED_IN_FORMAT_4 = {
    "task": {},
    "decision": {"sensitivity": None, "specificity": None},
    "loss": {},
    "optimizer": {},
    "scheduler": {},
    "init_layers": "all",
}
_CLASSES_IN_FORMAT_4 = {
    f"emgdl.models.{name}": f"{LEGACY}.{name}"
    for name in ("CnnLstm", "SignalClassifier", "LabAware")
}
# The first files of format 5 lack these. The legacy classes of earlier formats take none of them.
_NETWORK_OPTIONS = {"channel_axis": False, "head": "dense", "weights": None}
_RULES_IN_FORMAT_2 = {
    "notable_hum_share": 0.02,
    "remove_remaining_hum": True,
    "zero_invalid_features": False,
    "rms_over_normal_peak": [0.01, 8],
    "silence_dropouts": False,
    "longest_piece_s": None,
}
_PUBLIC_COHORTS = {"emgdb", "emglab", "mendeley"}
_USUAL_PUBLIC_NOISE_DB = [-17.6, -23.6, -24.0]  # in emglab and mendeley
_RECORDERS_OF_PUBLIC_COHORTS = {"low_band_db": -4.0, "top_band_db": -33.0, "step_share": 0.15}
_TWO_LABORATORIES = (
    "This model was trained on data from two laboratories, and is less accurate in others."
)


def upgraded_checkpoint(content: dict[str, Any], path: Path | str) -> dict[str, Any]:
    version = content["format_version"]
    _require_known(version, CHECKPOINT_FORMAT, path)
    if version < 2:
        content = _checkpoint_1_to_2(content)
    if version < 3:
        content = _checkpoint_2_to_3(content)
    if version < 4:
        content = _checkpoint_3_to_4(content)
    if version < 5:
        content = _checkpoint_4_to_5(content)
    model = content["settings"]["model"]
    if model["_target_"] == "emgdl.models.SignalClassifier":
        content = content | {"settings": content["settings"] | {"model": _NETWORK_OPTIONS | model}}
    added: Settings = {"member_models": [], "merged_labels": {}}
    return {"pipeline_state": None, "decision": None} | added | content


def _checkpoint_1_to_2(content: dict[str, Any]) -> dict[str, Any]:
    trained_on = content["trained_on"]
    if set(str(trained_on["data"]).split(" + ")) <= _PUBLIC_COHORTS:
        trained_on = trained_on | {"simulated": False}  # it also counted a simulated test cohort
    preprocess = content["settings"]["preprocess"] | {"upright": False}
    fs = float(preprocess["fs"])
    return content | {
        "settings": content["settings"] | {"preprocess": preprocess},
        "trained_on": trained_on,
        "shape": {
            "classes": len(content["classes"]),
            "features": len(content["members"][0]["scaler.mean"]),
            "window": round(preprocess["window_s"] * fs) // preprocess["decimation"],
            "fs": fs / preprocess["decimation"],
        },
        "seen": {"records": [], "people": [], "complete": False},
        "reference": content["reference"]
        | {"usual_noise_db": _USUAL_PUBLIC_NOISE_DB, "most_noise_db": None},
        "rules": {"remove_remaining_hum": False, "zero_invalid_features": True},
    }


def _checkpoint_2_to_3(content: dict[str, Any]) -> dict[str, Any]:
    reference = content["reference"]
    denoises = "most_noise_db" not in reference
    is_of_both_cohorts = content["trained_on"]["data"] == "emglab + mendeley"
    settings = content["settings"] | {"model": _as_in_format_2(content["settings"]["model"])}
    settings["preprocess"] = settings["preprocess"] | _PREPROCESS_IN_FORMAT_2
    return content | {
        "settings": settings,
        "reference": {"most_noise_db": None, "removes_steady_noise": denoises} | reference,
        "rules": _RULES_IN_FORMAT_2 | content.get("rules", {}),
        "caveat": _TWO_LABORATORIES if is_of_both_cohorts else None,
        "name": None,
    }


def _checkpoint_3_to_4(content: dict[str, Any]) -> dict[str, Any]:
    settings = content["settings"] | {"model": _as_in_format_3(content["settings"]["model"])}
    bandwidth_hz = None  # a laboratory may have trained on filtered signals
    if has_public_data(content["trained_on"]["data"]):
        preprocess = settings["preprocess"]
        bandwidth_hz = min(650, 0.75 * (preprocess["lowpass_hz"] or preprocess["fs"] / 2))
    reference = content["reference"] | {"min_bandwidth_hz": bandwidth_hz}
    return content | {"settings": settings, "reference": reference}


def _checkpoint_4_to_5(content: dict[str, Any]) -> dict[str, Any]:
    settings = content["settings"] | {"model": _as_in_format_4(content["settings"]["model"])}
    settings["preprocess"] = settings["preprocess"] | _NO_BANDWIDTH_LIMIT
    recorder = dict(_RECORDERS_OF_PUBLIC_COHORTS)
    if (settings["preprocess"]["lowpass_hz"] or math.inf) < 1100:
        recorder["top_band_db"] = -math.inf  # the model never saw that band
    reference = content["reference"] | {"recorder": recorder}
    return content | {"settings": settings, "reference": reference, "limits": {}}


def has_public_data(name: str) -> bool:
    """Earlier releases named any other cohort after its folder, which may name a person."""
    return set(str(name).split(" + ")) <= {*_PUBLIC_COHORTS, "simulated"}


def _as_in_format_4(model: Settings) -> Settings:
    """A model's settings, with the legacy class in place of its own class or its base class."""
    target = str(model["_target_"])
    if target.startswith("emgdl."):
        return model | {"_target_": _CLASSES_IN_FORMAT_4.get(target, target)}
    stored = model.get(BASE_DEFAULTS, {})
    bases = {
        name: stored.get(name, {}) | {"_target_": legacy}
        for name, legacy in _CLASSES_IN_FORMAT_4.items()
    }
    return model | {BASE_DEFAULTS: stored | bases}


def _as_in_format_3(model: Settings) -> Settings:
    """A user's class may extend one of the package's, and rely on the defaults that it had."""
    if str(model["_target_"]).startswith("emgdl."):
        return model
    return {BASE_DEFAULTS: deepcopy(_ARGUMENTS_IN_FORMAT_3)} | model


def _as_in_format_2(part: Settings) -> Settings:
    """A model's or an augmentation's settings, with the arguments that were fixed then."""
    target = str(part["_target_"])
    if target.startswith("emgdl."):
        return part | _ARGUMENTS_IN_FORMAT_2.get(target, {}) | part
    return part | {BASE_DEFAULTS: deepcopy(_ARGUMENTS_IN_FORMAT_2)}  # it may extend one of those


def run_format(folder: Path, settings: Settings) -> int:
    """The format of the run in `folder`, whose saved settings these are."""
    file = folder / RUN_FORMAT_FILE
    if not file.is_file():
        return 2 if "num_workers" in settings["loader"] else 1
    version = json.loads(file.read_text("utf-8"))["format_version"]
    _require_known(version, RUN_FORMAT, folder)
    return version


def upgraded_run_settings(folder: Path, settings: Settings) -> Settings:
    version = run_format(folder, settings)
    if version < 2:
        settings = plain(OmegaConf.merge(_RUN_SETTINGS_ADDED_IN_FORMAT_2, settings))
        _keep_records_whole(settings["data"])
        _keep_records_whole(settings["test_data"])
    if version < 3:
        settings = plain(OmegaConf.merge(_RUN_SETTINGS_ADDED_IN_FORMAT_3, settings))
        settings["model"] = _as_in_format_2(settings["model"])
        settings["augment"] = _as_in_format_2(settings["augment"])
        if settings["init"] == "shipped":
            settings["init"] = "lab_aware"
    if version < 4:  # earlier releases accepted any key, and read none of these
        settings = settings | deepcopy(_RUN_SETTINGS_ADDED_IN_FORMAT_4)
        settings["model"] = _as_in_format_3(settings["model"])
        _keep_simulator(settings["data"])
        _keep_simulator(settings["test_data"])
        if settings["init"] == "shipped":
            settings["init"] = "cnn_lstm"
    if version < 5:
        _upgrade_run_settings_4_to_5(settings)
    return settings | {"test": settings.get("test", True)}


def _keep_filtered_columns(cohort: Settings) -> None:
    """Before `keep_columns`, a filter could use any of a manifest's columns."""
    if cohort.get("_target_") == "emgdl.data.Folder" and "keep_columns" not in cohort:
        details = ("muscle", "side", "needle", "age", "sex")
        if own := [name for name in cohort.get("where") or {} if name not in details]:
            cohort["keep_columns"] = own


def _upgrade_run_settings_4_to_5(settings: Settings) -> None:
    settings["test"] = True
    settings["preprocess"] |= _NO_BANDWIDTH_LIMIT
    settings["copies"] |= _NO_RECORDER_CHANGES
    augment = settings["augment"]
    if augment["_target_"] == "emgdl.data.Augment":
        augment |= _NO_RECORDER_CHANGES
    else:  # it may extend that class
        stored = augment.setdefault(BASE_DEFAULTS, {}).setdefault("emgdl.data.Augment", {})
        stored |= _NO_RECORDER_CHANGES
    if not settings["task"]:  # it trained a classifier
        settings["model"] = _as_in_format_4(settings["model"])
        if settings["init"] == "shipped":
            settings["init"] = "cnn_lstm_texture"
    if settings["init"] and settings["optimizer"].get("lr"):  # `init` did not lower this rate
        settings["optimizer"]["lr"] *= 10 if settings["task"] else 20
    if not settings["optimizer"].pop("shape_factor", True):
        settings["optimizer"]["_target_"] = MUON_WITHOUT_SHAPE_FACTOR
    for cohort in (settings["data"], settings["test_data"]):
        _name_simulator(cohort)
        _keep_filtered_columns(cohort)


def _name_simulator(cohort: Settings) -> None:
    if cohort.get("_target_") == "emgdl.data.Simulated" and cohort.pop("version", 2) == 1:
        cohort["_target_"] = f"{LEGACY}.Simulated"
    for part in cohort.get("cohorts", {}).values():
        _name_simulator(part)


def _keep_simulator(cohort: Settings) -> None:
    if cohort.get("_target_") == "emgdl.data.Simulated":
        cohort["version"] = 1
    for part in cohort.get("cohorts", {}).values():
        _keep_simulator(part)


def _keep_records_whole(cohort: Settings) -> None:
    if cohort.get("_target_") == "emgdl.data.Emgdb":
        cohort["repeats"] = True
    if cohort.get("_target_") == "emgdl.data.Folder":
        cohort["stretches"] = False
    for part in cohort.get("cohorts", {}).values():
        _keep_records_whole(part)


def upgraded_metrics(metrics: dict[str, Any], folder: Path) -> dict[str, Any]:
    _require_known(metrics["format_version"], RUN_FORMAT, folder)
    return metrics | {"device": metrics.get("device", "not recorded")}


def upgraded_normals(content: dict[str, Any], path: Path | str) -> dict[str, Any]:
    version = content.get("format_version")
    _require_known(version, NORMALS_FORMAT, path)
    if version == 1:
        unstated = {"muscles": [], "needles": [], "limits": {"units": [], "clouds": []}}
        return (
            content | {"kind": NORMALS_KIND_IN_FORMAT_1, "fitted": [], "weights": None} | unstated
        )
    return content


def _require_known(version: object, latest: int, path: Path | str) -> None:
    require(
        version in range(1, latest + 1),
        f"{path} has format version {version}, and this emgdl reads up to {latest}. "
        "Upgrade emgdl to use it.",
    )
