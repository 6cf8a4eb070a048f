"""Plots and diagrams, as matplotlib figures that need no window and no global state.

`StoredResults`, a sweep's table or a study's declaration go in, and a figure comes out. Read `canvas.py` first.
"""
