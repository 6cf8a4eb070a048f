"""The `people` engine for state models: every person, event by event, in continuous time.

A person is a row of categories, numbers and clocks, and nothing here grows with the combinations of those. In go each
arm's stages, a `MeasurementPlan` and a batch of draws. Out come the readings by draw, or a list of one draw's events.
Read `simulation.py` first: it takes each draw's people through every arm.

Who goes through what:
    origins, starters    the starting people: a table, the study's tree, or the ODE's state by `ode_starters`
    many_shares, entrants    those of the tree, where it has many independent shares or only some may enter
    forming              their groups, by `group_rules` and `placing`
    stages, arms         each arm's stages, and the `rounds` in which arms share their luck
    checkpoints          the stages before the observed period, in a model that has no ODE

Once for each stage:
    reachable            the `cases` of each function that people can reach, held as `state_sets`
    layout/              those become tables, over the format of a person's `rows`

For each draw and stage, in `phase`, or in `sharing` for several arms at once:
    draws, inflows       the draw's values and curves, and its births and arrivals
    kernel/              screening and the event loop, in a `workspace` of reused `memory`
    carrying             the people, their clocks and their `membership` of groups, for the next stage
    refusals             why the kernel stopped, in words

`listing` makes a table of the events that a run logged.
"""
