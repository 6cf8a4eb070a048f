"""The objects that users hold: `Study` and `Results`, with `load_study` and `reproduce`.

A user's declaration and options go in, and tables, figures and pages come out. `Study` adds methods to a
`StudyDeclaration`, and `Results` to `StoredResults`. Each method hands its work to a layer below, which knows only
those two plain classes. Read `study.py` first.
"""
