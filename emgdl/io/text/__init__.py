"""Plain tables of text: their dialect, the titles above them, and their rows."""
