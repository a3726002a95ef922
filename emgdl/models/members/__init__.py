"""The members of a model that reads the signal. None of them knows of another."""
