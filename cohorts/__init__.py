"""The studies that ship with tb-microsim, one sub-package each, written with the public names of `microsim` alone.

A study's `__init__.py` declares its `study`, from a table of parameters and a model. Read `treatment_duration` first
for a state model, and `ultra_calculator` for a tree.

`diagnosis`, `treatment`, `preventive_therapy` and `natural_history` are steps that any study may call. `tb` holds what
else the studies here share, `registers` how users' files word things, and `words` how plots and pages do.
"""
