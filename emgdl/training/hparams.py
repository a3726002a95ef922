"""A job's row in TensorBoard's HParams tab.

TensorBoard takes the columns from the summary of any one run, and hides a row whose value is
outside a column's stated domain. So every job lists the same first columns, and states no domain.
"""

from collections.abc import Mapping
from typing import Any

from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams import api_pb2, metadata, plugin_data_pb2

from emgdl.evaluation.run_files import Metrics
from emgdl.training.labels import as_text

_SCORES = [
    "record/balanced_accuracy",
    "record/macro_auroc",
    "subject/balanced_accuracy",
    "record/accuracy",
    "record/macro_f1",
]
SCORES = [f"validation/{name}" for name in _SCORES[:3]] + [f"test/{name}" for name in _SCORES]
_USUAL = ["split.folds", "trainer.max_epochs", "model.lr", "preprocess.window_s"]
# A word in a column of numbers makes the whole tab fail, and these settings take both.
_NUMBER_OR_WORD = ("precision", "devices", "block", "channel", "gamma", "max_features")


def final_scores(metrics: Metrics) -> dict[str, float]:
    """Those of `SCORES` that are defined, pooled over the folds."""
    parts: dict[str, Any] = {"validation": metrics["validation"], "test": metrics}
    scores = {}
    for tag in SCORES:
        part, level, name = tag.split("/")
        if level in (parts[part] or ()) and parts[part][level][name] is not None:
            scores[tag] = parts[part][level][name]
    return scores


def summaries(
    first: Mapping[str, Any],
    changes: Mapping[str, Any],
    settings: Mapping[str, Any],
    scores: list[str],
) -> list[Summary]:
    """The columns and the row, from the `first` columns, what was overridden, and all settings."""
    others = {key: value for key, value in changes.items() if key not in first}
    text = " ".join(f"{key}={as_text(value)}" for key, value in others.items())
    # TensorBoard sorts the columns by `differs` and `name`, and shows their `display_name`.
    leading = {f"{k} {key}": v for k, (key, v) in enumerate({**first, "others": text}.items(), 1)}
    row = {
        key: value if _is_number(key, value) else as_text(value)
        for key, value in {**settings, **others, **leading}.items()
        if value is not None
    }
    experiment = api_pb2.Experiment()
    for key in dict.fromkeys([*leading, *others, *_USUAL]):
        is_text = isinstance(row.get(key), str) or (key not in row and key not in _USUAL)
        experiment.hparam_infos.add(
            name=key,
            display_name=key.partition(" ")[2] if key in leading else key,
            type=api_pb2.DATA_TYPE_STRING if is_text else api_pb2.DATA_TYPE_FLOAT64,
            differs=key in leading or key in others,
        )
    for tag in scores:
        name = api_pb2.MetricName(tag=tag)
        experiment.metric_infos.add(name=name, display_name=tag.replace("/", " ").replace("_", " "))
    start = plugin_data_pb2.SessionStartInfo()
    for key, value in row.items():
        if isinstance(value, str):
            start.hparams[key].string_value = value
        else:
            start.hparams[key].number_value = value
    end = plugin_data_pb2.SessionEndInfo(status=api_pb2.STATUS_SUCCESS)
    return [
        _summary(metadata.EXPERIMENT_TAG, experiment=experiment),
        _summary(metadata.SESSION_START_INFO_TAG, session_start_info=start),
        _summary(metadata.SESSION_END_INFO_TAG, session_end_info=end),
    ]


def _is_number(key: str, value: Any) -> bool:
    return type(value) in (int, float) and not key.endswith(_NUMBER_OR_WORD)


def _summary(tag: str, **content: Any) -> Summary:
    about = metadata.create_summary_metadata(plugin_data_pb2.HParamsPluginData(**content))
    return Summary(value=[Summary.Value(tag=tag, metadata=about)])
