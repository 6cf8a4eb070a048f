"""Turning plain Python functions into trees of forks and leaves.

In go a modeller's function of (person, p, chance), one kind of person and the values in force. Out comes a `Trace`:
every path that the function can take, with its probability and its result as expressions.

Read `forks.py` first, for what a trace is, and then `replay.py`, for how calling a function again and again finds one.
`tracer.py` makes those calls and reuses their traces, `chance.py` holds what the function is called with, and
`cohort.py` traces the trees that make people. `walker.py` takes people through a trace one by one: by the kernel of
`band_walker.py`, or by `personal_walk.py` if the trace does arithmetic on their numbers.

The rest checks that a trace means what its function does, and begins at `checking.py`.
"""
