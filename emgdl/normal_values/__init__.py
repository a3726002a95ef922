"""A laboratory's normal values: their file, measuring controls, and the units' limits."""

from emgdl.normal_values.values import Comparison, NormalRange, Normals

__all__ = ["Comparison", "NormalRange", "Normals"]
