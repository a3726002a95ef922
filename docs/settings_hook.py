"""Puts the files of conf/ into the site's page of settings."""

from pathlib import Path
from typing import Any

CONF = Path(__file__).parents[1] / "conf"


def on_page_markdown(markdown: str, **_: Any) -> str:
    parts = ["## The run", _fenced(CONF / "train.yaml")]
    for group in sorted({file.parent for file in CONF.glob("*/*.yaml")}):
        parts.append(f"## `{group.name}`")
        for file in sorted(group.glob("*.yaml")):
            parts += [f"### `{group.name}={file.stem}`", _fenced(file)]
    return markdown.replace("<!-- settings -->", "\n\n".join(parts))


def _fenced(file: Path) -> str:
    return f"```yaml\n{file.read_text('utf-8')}```"
