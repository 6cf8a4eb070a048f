"""People: their attributes, and populations given row by row."""
