"""People to whom nothing happens by itself but an uncounted death, after which a newborn just like them takes over.

No reading can see that, so screening leaves them out. Their lives are worked out only when a contact picks their slot.
"""

import numpy as np

from microsim.compiling import inlined
from microsim.randomness import uniform
from microsim.states.people.kernel.clocks import threshold_at
from microsim.states.people.kernel.records import ANY, NOTHING, PersonRecord, Run, categories_of, has_groups, renew
from microsim.states.people.kernel.tables import NO_LEAF, NO_SLOT, NO_TREE, RATE, Categories, Integer, look_up

NO_RENEWAL = -1


@inlined
def renewal_of(run: Run, categories: Categories) -> Integer:
    """The row of the active rate that only renews such people, if they have no other."""
    tables, trees = run.tables, run.tables.trees
    is_seen = len(run.people.numbers) or len(run.ending.alive) or len(run.logs.events) or tables.stocks.sums
    if is_seen or has_groups(run) or tables.replacement == NO_TREE:
        return NO_RENEWAL
    row = count = 0
    for block in tables.rates.blocks:
        rows = tables.rates.lists[look_up(tables.lookups, block.lookup, categories)]
        row = np.int64(rows.first) if rows.end > rows.first else row
        count += np.int64(rows.end - rows.first)
    if count != 1 or tables.rates.active[row].constant == NO_SLOT:
        return NO_RENEWAL
    event = tables.events[tables.rates.active[row].event]
    ending, birth = trees.nodes[look_up(tables.lookups, event.effect, categories)], trees.nodes[tables.replacement]
    if event.kind != RATE or ending.leaf == NO_LEAF or birth.leaf == NO_LEAF or ending.routine or birth.routine:
        return NO_RENEWAL
    death, newborn = trees.leaves[ending.leaf], trees.leaves[birth.leaf]
    only_dies = death.dies and death.first_tally == death.end_tally and death.child == NO_LEAF
    return row if only_dies and newborn.set_low == categories[0] and newborn.set_high == categories[1] else NO_RENEWAL


@inlined
def is_renewed(run: Run, categories: Categories) -> bool:
    progress = run.progress
    return bool(
        progress.renewal != NO_RENEWAL
        and categories[0] == progress.renewed_low
        and categories[1] == progress.renewed_high
    )


@inlined
def catch_up(run: Run, person: PersonRecord, time: float) -> None:
    """Make a starter who has no record yet whoever lives in their slot by now."""
    if not is_renewed(run, categories_of(person)):
        return
    event, rate = run.progress.renewal, run.progress.renewal_rate
    while True:
        share = uniform(run.program.streams[np.uint32(event)], person.key)
        may_die = share < rate * (run.end - person.entered)
        person.due = person.entered + threshold_at(share) / rate if may_die else np.inf
        if person.due >= time:
            break
        renew(person, person.due)
    person.event = event if person.due < run.end else NOTHING
    person.suspects = ANY if person.due < run.end else 0
