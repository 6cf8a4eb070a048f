"""People: their attributes, and populations given row by row.

In go a study's declared attributes, and perhaps a user's table of people. Out come the `Attributes` that tracing and
the engines share, and a `Population` in the order of its ids. Read `attributes` first, and for a table `line_lists`.

A table's cells become values in `answers`, with `attribute_cells` and `legends`. `ids` gives each row its place in the
random streams, and `weights` lets it stand for several people. `inference` works the attributes out if the study
declares none. `words` and `yes_or_no` are the categories as a model's functions receive them. `groups` declares homes
and the like, `rosters` reads their columns, and `resampling` repeats or samples whole groups.
"""
