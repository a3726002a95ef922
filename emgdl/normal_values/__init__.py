"""A laboratory's normal values: their file, measuring controls, and the units' limits."""
