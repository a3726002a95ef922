"""Self-contained HTML pages. Every value is escaped, so users' names stay text."""

import base64
import warnings
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from emgdl.evaluation.neutral import without_names
from emgdl.reports.style import rendered
from emgdl.reports.wording import for_page


def render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embedded"] = _embedded
    environment.filters["without_names"] = without_names
    environment.filters["for_page"] = for_page
    environment.filters["number"] = lambda value: "undefined" if value is None else f"{value:.3f}"
    return environment.get_template(template).render(**values)


def _embedded(picture: Figure | bytes) -> str:
    """A figure, or its PNG file, as an address."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        png = picture if isinstance(picture, bytes) else rendered(picture)
    return "data:image/png;base64," + base64.b64encode(png).decode()
