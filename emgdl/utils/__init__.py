"""Files, devices, progress bars and strata."""
