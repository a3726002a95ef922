"""Running a trained pipeline and model on new recordings."""
