"""Plots and diagrams, as matplotlib figures that need no window and no global state."""
