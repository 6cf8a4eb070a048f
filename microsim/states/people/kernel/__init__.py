"""The compiled part of the `people` engine, which is the same for every model.

In go the record arrays of `tables` and one draw's people, together a `Run`. Out come the ledger, the logs and the
people as they end. Read `records.py` first, and then `loop.py`. Groups have `group_tables` and `group_records`.

    screening     the few people to whom anything may happen, leaving out the `renewals` that nobody sees
    loop          the event loop: `queue` says who is next, `contacts` whom they meet, and `newcomers` who comes
    twins         the people who differ in the arms that share a run
    fetching      what the next turns will read of their groups
    picks         people at random, alike in every arm
    effects       what one event does to one person, and then their triggers, waits and schedules, which are `rules`
    moves         leaving and joining groups, what members see in `views`, `visits` to them, and contacts in `pairs`
    notices       what members count for, and who needs a turn when their group changes
    clocks        what is next for one person
    hazards       a rate's integral and its inverse: from tables, or else by `quadrature`
    ledger        tallies and person-time, and the population's `sums`
    interpreter   works out whatever depends on a person or the time, with intervals found by way of `axes`
"""
