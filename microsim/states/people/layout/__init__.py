"""Laying one stage of a model out as the tables that the event kernel reads.

In go the `Reachable` states of a stage and the outputs to measure. Out comes an `EventLayout`: the tables, and what is
needed to fill in a draw's registers and curves. Read `../kernel/tables.py` first, and then `event_layout.py`.

    lookups     a function's cases become a lookup by a person's categories
    routines    expressions become instructions, once `lowering` has said what they read of a person
    forms       a rate is taken apart into a personal factor, levels by band, and a curve
    rates       the rates that each person has, and the `curves` that they share
    effects     trees of events, triggers, waits and new people, and the `outputs` that their tallies add to
    contacts    whom an infection reaches, and its layers of susceptibility
    groups      moves, visits, and what is read of groups and of second people
    stocks      the sums that are measured, or read as `p.population`
"""
