"""The `people` engine for state models: every person, event by event, in continuous time.

In go each arm's phases, a `MeasurementPlan` and a batch of draws. Out come the readings by draw, or a list of one
draw's events. Read `simulation.py` first: it takes each draw's people through every arm.

Once for a run:
    layout      a state space becomes the record arrays of `tables`

For each draw and phase, in `phase`:
    starters    who is there at the start
    hazards     each rate's integral over time and age, found by way of an `axis`
    screening   the few people to whom anything may happen, who get `records`
    kernel      the event loop: `clocks` say what is next for each person, and the `queue` who is next
    effects     what one event does to one person
    ledger      tallies and person-time

`listing` makes a table of the events that a run logged.
"""
