"""Decision trees that each person walks once, and their two engines.

In go a `Pathway`, the people of a run and a batch of draws. Out comes each reading per person, by draw.

Read `engine.py` first. It traces the tree for every arm and kind of person, and `forest.py` gathers those traces.
From a forest, `expected.py` sums over the paths exactly. For the `people` engine, `layout.py` turns it into the tables
of `tables.py`, which has a worked example, and `counting.py` hands them to `kernel.py`. `listing.py` gives one draw's
people row by row.

A forest that does arithmetic on people's own numbers has engines of its own. `personal_counting.py` walks blocks of
people with NumPy. `personal_expected.py` takes the mean over the numbers along each path of `personal_paths.py`.
"""
