"""Arithmetic that is recorded once and evaluated for many draws.

In goes ordinary arithmetic on symbols, which stand for uncertain parameters, age and time. Out come small expressions,
and their values as arrays by draw.

Read `symbols.py` first, then `functions.py` for what a model may call, and `evaluation.py` for the way to numbers,
by draw and by the `cells.py` of people's numbers. `guards.py` checks their ranges, and `slots.py` numbers them.
`algebra.py` and `timing.py` reason about expressions, as to find the times at which a rate switches. `curves.py`,
`bounds.py` and `poles.py` make smooth rates safe to integrate. `plain.py` and `symbol_like.py` give the plain values at
which a trace is checked against its function.

`by_person.py` evaluates what differs between people. `means.py` takes its mean over them, by `quadrature.py`, on the
scales of `densities.py` and between the jumps that `switches.py` finds.
"""
