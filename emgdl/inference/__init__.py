"""Storing a trained chain, and running it on new recordings."""
