"""Measuring a signal's quality, and declining unusable signals."""
