"""An examination's muscles and their units' findings, as text and as JSON."""

from dataclasses import asdict
from typing import Any

from emgdl.examination.opinion import Opinion
from emgdl.examination.result import Examination
from emgdl.examination.units import MEASURES
from emgdl.inference.prediction import Prediction
from emgdl.normal_values.unit_limits import Origin
from emgdl.reports.tables import aligned


def call_of(result: Prediction) -> str:
    call = result.label or "declined"
    return f"{call} (uncertain)" if result.uncertain else call


def possible_of(result: Prediction) -> str:
    is_any = len(result.possible) == len(result.probabilities) > 2
    return "any" if is_any else " or ".join(result.possible) or "-"


def muscles_text(examination: Examination) -> str:
    rows = [["muscle", "sites", "network", "possible", "units", "their finding"]]
    reasons = []
    for muscle in examination.muscles:
        sites = str(len(muscle.sites))
        units = str(len(muscle.opinion.units))
        call = [call_of(muscle.prediction), possible_of(muscle.prediction)]
        rows.append([muscle.name, sites, *call, units, muscle.finding or "-"])
        reasons.append(f"{muscle.name}: {muscle.opinion.reason}")
    return "\n".join([aligned(rows), "", *reasons])


def opinion_text(name: str, opinion: Opinion) -> str:
    lines = [f"{name}: {opinion.finding or 'no finding'}. {opinion.reason}"]
    rows = [["measure", "mean", "normal", "", "outliers below", "outliers above"]]
    for result in opinion.measures.values():
        title, unit, *_ = MEASURES[result.name]
        decimals = result.decimals
        limits = result.limits
        normal = f"{limits.low:.{decimals}f} to {limits.high:.{decimals}f}" if limits else "-"
        outliers = ["-", "-"]
        if limits and limits.outlier_low is not None:
            outliers = [str(result.outliers_low), str(result.outliers_high)]
        verdict = result.side or ""
        title = f"{title} ({unit})" if unit else title
        rows.append([title, f"{result.mean:.{decimals}f}", normal, verdict, *outliers])
    if opinion.measures:
        lines += [aligned(rows), f"The units' limits: {opinion.unit_limits.describe()}."]
    if opinion.cloud.points:
        lines.append(
            f"Of {opinion.cloud.points} turns/amplitude points, {opinion.cloud.above:.0%} lie "
            f"above and {opinion.cloud.below:.0%} below the cloud of "
            f"{opinion.cloud_limits.describe()}."
        )
    if opinion.cloud.points and opinion.cloud.uncovered:
        lines.append(
            f"Those limits do not cover this {opinion.cloud.uncovered}, so they decide nothing."
        )
    return "\n".join([*lines, *opinion.warnings]) + "\n"


def opinion_json(opinion: Opinion) -> dict[str, Any]:
    measures = {}
    for name, result in opinion.measures.items():
        measures[name] = {
            "mean": result.mean,
            "low": result.limits.low if result.limits else None,
            "high": result.limits.high if result.limits else None,
            "verdict": result.verdict,
            "outliers_low": result.outliers_low,
            "outliers_high": result.outliers_high,
        }
    return {
        "reason": opinion.reason,
        "units": len(opinion.units),
        "measures": measures,
        "cloud": asdict(opinion.cloud),
        "unit_limits": _origin(opinion.unit_limits),
        "cloud_limits": _origin(opinion.cloud_limits),
        "warnings": opinion.warnings,
    }


def muscles_json(examination: Examination) -> list[dict[str, Any]]:
    return [
        {"name": muscle.name, "details": dict(muscle.details), "portion": muscle.details.portion}
        | _call_json(muscle.prediction)
        | {
            "warnings": muscle.prediction.warnings,
            "finding": muscle.finding,
            "contradicts": muscle.contradicts,
            "opinion": opinion_json(muscle.opinion),
            "sites": [{"name": site.name} | _call_json(site.prediction) for site in muscle.sites],
        }
        for muscle in examination.muscles
    ]


def _call_json(result: Prediction) -> dict[str, Any]:
    return {
        key: getattr(result, key) for key in ("label", "possible", "probabilities", "uncertain")
    }


def _origin(limits: Origin) -> dict[str, Any]:
    return {key: getattr(limits, key) for key in ("muscle", "needle", "people", "source")}
