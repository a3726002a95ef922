"""One run: fit, test, and write the run folder."""
