"""Which class counts as healthy."""

from collections.abc import Sequence

HEALTHY = ("healthy", "normal", "control")


def is_healthy(name: str) -> bool:
    return name.lower() in HEALTHY


def healthy_among(classes: Sequence[str]) -> int | None:
    return next((k for k, name in enumerate(classes) if is_healthy(name)), None)
