"""Normal values, and a recording's measures beside them."""

from emgdl.features.portable import MEASURES
from emgdl.inference.prediction import Prediction
from emgdl.normal_values.values import Normals
from emgdl.reports.tables import aligned


def normals_summary(normals: Normals) -> str:
    rows = [["measure", "mean", "normal range"]]
    for name, normal in normals.measures.items():
        rows.append([_title(name), _number(normal.mean), _range(normal.low, normal.high)])
    size = f"Measured on {normals.records} recordings of {normals.people} people."
    table = [aligned(rows), ""] if normals.measures else []
    limits = [f"Limits for the units: {entry.describe()}." for entry in normals.limits.units]
    limits += [f"Limits for the cloud: {entry.describe()}." for entry in normals.limits.clouds]
    return "\n".join([*table, size, *limits, *normals.warnings])


def beside_normals(result: Prediction) -> list[list[str]]:
    """A table of the measures, with those that drove the call first."""
    rows = [["measure", "value", "normal range", "", "support for the call"]]
    for measure in sorted(result.measures, key=lambda measure: -measure.support):
        normal = _range(measure.low, measure.high)
        value, support = _number(measure.value), f"{measure.support:+.1f}"
        remark = verdict(measure.value, measure.low, measure.high)
        rows.append([_title(measure.name), value, normal, remark, support])
    return rows


def _title(name: str) -> str:
    return MEASURES.get(name, name)


def verdict(value: float, low: float, high: float) -> str:
    if value < low:
        return "low"
    return "high" if value > high else ""


def _range(low: float, high: float) -> str:
    return f"{_number(low)} to {_number(high)}"


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"
