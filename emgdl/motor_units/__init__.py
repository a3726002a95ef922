"""Decomposing a signal into its motor units, and measuring each."""
