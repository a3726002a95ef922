"""From probabilities per window to figures that can be reported."""
