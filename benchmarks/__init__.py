"""Commands behind the figures in docs/."""
