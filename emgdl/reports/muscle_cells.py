"""The text of a muscle's cells on the page. templates/finding.js repeats it after edits."""

from emgdl.examination.opinion import Opinion
from emgdl.examination.units import MEASURES

ARROWS = {"low": " ↓", "high": " ↑"}


def cells_of(opinion: Opinion) -> dict[str, str]:
    """By the `data-cell` names of the templates."""
    cells = {
        "units": str(len(opinion.units)),
        "finding": opinion.finding or "no finding",
        "reason": opinion.reason,
    }
    for name, measure in MEASURES.items():
        cells[name] = "–"
        cells[f"{name}_outliers"] = "–"
        cells[f"{name}_normal"] = ""
        result = opinion.measures.get(name)
        decimals = result.decimals if result else measure.decimals
        if limits := opinion.unit_limits.measures.get(name):
            cells[f"{name}_normal"] = f"{limits.low:.{decimals}f} to {limits.high:.{decimals}f}"
        if result:
            cells[name] = f"{result.mean:.{decimals}f}" + ARROWS.get(result.side or "", "")
            if limits and (limits.outlier_low, limits.outlier_high) != (None, None):
                cells[f"{name}_outliers"] = f"{result.outliers_low} / {result.outliers_high}"
    return cells
