"""Arms that share one run. Each follows the comparator's people, except those of whom it has a **twin**.

Someone **parts** from an arm when their turn there may go otherwise: `partings` says so from their categories, the
arm's sums take them to another leaf, or a contact reaches them in one of the two arms only. The arm then gets a copy of
them as they were before that turn, which goes on under its own tables.

The ledger has two books for each such arm: its twins, and the comparator's people who have parted from it. The arm's
result is the comparator's book, plus the first, less the second. A set of arms is a mask, and arm 0 is the comparator.
"""

import numpy as np

from microsim.compiling import called, inlined
from microsim.states.people.kernel.interpreter import VALID, Subject, branch_taken, try_routine
from microsim.states.people.kernel.ledger import interval, move
from microsim.states.people.kernel.queue import file
from microsim.states.people.kernel.records import (
    ANY,
    ENTRY,
    IMPLIED,
    NOBODY,
    NOTHING,
    NOWHERE,
    UNSHARED,
    Cause,
    Change,
    Run,
    Store,
    categories_of,
    fail,
    keep,
    own_book,
    parted_book,
    run_of,
)
from microsim.states.people.kernel.sums import add_up
from microsim.states.people.kernel.tables import NO_LEAF, Categories, Integer, look_up
from microsim.vectors import DOUBLES, copy_eight, fill_eight, lowest_bit

IN_ANY_STATE = -1
"""The last row of the partings. The others are by event."""
_ASIDE = -1
"""The last record and the last row hold the person at hand as they were before their turn."""
_COST_OF_PARTING, _COST_OF_A_TURN = 2.5, 1.5
"""Of a twin, in ordinary turns, as measured. Screening and admitting someone costs about one."""
_NONE = np.uint64(0)


@inlined
def first_of(arms: Integer) -> Integer:
    return np.int64(lowest_bit(np.uint64(arms)))


@inlined
def arms_that_differ(run: Run, event: Integer, categories: Categories) -> Integer:
    """In what an event does to someone; or in their rates, rules and weights."""
    partings, arms = run.sharing.partings, 0
    rows = partings.lists[event]
    for at in range(rows.first, rows.end):
        arms |= look_up(partings.lookups, partings.listed[at], categories)
    return arms


@inlined
def followers(run: Run, index: Integer) -> Integer:
    return run.progress.arms & ~np.int64(run.sharing.parted[np.uint32(index)])


@inlined
def drop_far_reaching_arms(run: Run) -> None:
    """Those that would need too many twins from the start."""
    twins, people = run.sharing.twins, run.people
    for kind in range(len(people.counts)):
        arms = arms_that_differ(run, IN_ANY_STATE, (people.categories[kind, 0], people.categories[kind, 1]))
        for arm in range(len(twins)):
            twins[arm] += people.counts[kind] * (arms >> arm & 1)
    for arm in range(len(twins)):
        run.progress.arms &= ~(np.int64(twins[arm] > run.sharing.most_twins) << arm)
        twins[arm] = 0


@inlined
def is_worth_sharing(run: Run, time: float) -> bool:
    """An arm is dropped if its twins would take longer from now on, at their pace so far, than a run of its own."""
    sharing, progress = run.sharing, run.progress
    turns, passed = sharing.turns[run.arm], (time - run.start) / (run.end - run.start) if run.together else 0.0
    by_twins = _COST_OF_PARTING * sharing.twins[run.arm] + _COST_OF_A_TURN * turns
    on_its_own = sharing.turns[0] + progress.admitted * (passed if run.together else 1.0)
    if turns > sharing.free_turns and by_twins * (1 - passed) > on_its_own:
        progress.arms &= ~(1 << run.arm)
    return bool(progress.arms >> run.arm & 1)


@inlined
def _copy(store: Store, source: Integer, target: Integer, row: Integer) -> None:
    person = store.records[source]
    store.records[target] = person
    store.records[target].row = row
    for column in range(store.numbers.shape[1]):
        store.numbers[target, column] = store.numbers[source, column]
    if person.clocks != IMPLIED:
        for first in range(0, store.clocks.shape[1], DOUBLES):
            copy_eight(store.clocks[person.row], store.clocks[row], first)
        for first in range(0, store.occurrences.shape[1], DOUBLES):
            copy_eight(store.occurrences[person.row], store.occurrences[row], first)


@inlined
def begin_shared_turn(run: Run, index: Integer, cause: Cause, present: Integer) -> None:
    """Of one of the comparator's people. The cause is the same in the arms that are `present`."""
    progress, categories = run.progress, categories_of(run.store.records[np.uint32(index)])
    progress.following = followers(run, index) & present
    progress.parting = progress.tallied = 0
    _copy(run.store, index, _ASIDE, _ASIDE)
    if cause.event >= 0 or cause.event == ENTRY:
        note_differences(run, max(cause.event, IN_ANY_STATE), categories)


@inlined
def note_differences(run: Run, event: Integer, categories: Categories) -> None:
    run.progress.parting |= arms_that_differ(run, event, categories) & run.progress.following


@inlined
def note_tally(run: Run, output: Integer, amount: float) -> None:
    """Only the end of the turn shows which arms it does not count for."""
    progress, tallied = run.progress, run.sharing.tallied
    if progress.tallied == len(tallied):
        fail(run, UNSHARED, 0, run.start)
        return
    tallied[progress.tallied].output = output
    tallied[progress.tallied].amount = amount
    progress.tallied += 1


@called
def note_other_sums(run: Run, tree: int, subject: Subject, time: float) -> None:
    """The comparator's sums have led someone to a leaf. Those of an arm that has twins may not.

    They are tried in the comparator's registers, so never where the leaf's own values would be written over.
    """
    progress = run.progress
    arms = progress.following & ~progress.parting
    usual = _leaf_reached(run, tree, subject, time)
    progress.sums_are_fresh = False
    while arms:
        arm = first_of(arms)
        arms &= arms - 1
        if run.sharing.twins[arm]:
            if usual != NO_LEAF:
                add_up(run_of(run, arm), run.program.registers, time)
            if usual == NO_LEAF or _leaf_reached(run, tree, subject, time) != usual:
                progress.parting |= 1 << arm


@inlined
def _leaf_reached(run: Run, tree: Integer, subject: Subject, time: float) -> Integer:
    """It is `NO_LEAF` if a guard is broken on the way, or if the sums decide what the leaf does."""
    program = run.program
    while True:
        node = run.tables.trees.nodes[tree]
        if node.leaf != NO_LEAF:
            return NO_LEAF if program.routines[node.routine].reads_sums else np.int64(node.leaf)
        if node.routine and try_routine(program, np.int64(node.routine), subject, time, 0.0) != VALID:
            return NO_LEAF
        tree = branch_taken(program, node, subject)


@inlined
def end_shared_turn(run: Run, index: Integer, change: Change, time: float) -> Integer:
    """Gives the arms whose new twins are yet to take the same turn."""
    progress, records = run.progress, run.store.records
    is_changed = change.categories | change.numbers != 0 or records[np.uint32(index)].alive != records[_ASIDE].alive
    absent = progress.arms & ~progress.following if is_changed or progress.tallied else 0
    if absent | progress.parting:
        _settle(run, np.int64(index), change, absent | progress.parting, time)
    return progress.parting & progress.arms


@called
def _settle(run: Run, index: int, change: Change, arms: int, time: float) -> None:
    """Take the turn out of some arms' results. Those that were following get a twin."""
    at = interval(run, time)
    while arms:
        arm = first_of(arms)
        arms &= arms - 1
        if run.sharing.parted[index] >> arm & 1:
            _move(run, parted_book(arm), index, change, run.store.records[_ASIDE].alive, time)
        else:
            part(run, arm, index, np.int64(_ASIDE), time)
        for tally in run.sharing.tallied[: run.progress.tallied]:
            run.ledger.totals[parted_book(arm), at, tally.output] += tally.amount


@called
def _move(run: Run, book: int, index: int, change: Change, was_alive: bool, time: float) -> None:
    move(run, book, index, change, was_alive, interval(run, time), time)


@called
def part(run: Run, arm: int, index: int, original: int, time: float) -> Integer:
    """Give an arm a twin of one of the comparator's people, copied from `original`, and give the twin's record.

    An arm that has no room for it is dropped, and is run on its own afterwards.
    """
    sharing, store = run.sharing, run.store
    if sharing.twins[arm] == sharing.most_twins:
        run.progress.arms &= ~(1 << arm)
        return NOBODY
    place = (arm - 1) * sharing.most_twins + sharing.twins[arm] if run.together else arm - 1
    twin, row = sharing.first_twin + place, sharing.first_row + place
    sharing.twins[arm] += 1
    fill_eight(store.occurrences[row], store.occurrences.shape[1] - DOUBLES, 0)
    _copy(store, original, twin, row)
    person = store.records[twin]
    person.place = NOWHERE
    if person.event == ENTRY:
        person.suspects = ANY
    sharing.parted[index] |= 1 << arm
    sharing.parted[twin] = arm
    sharing.twin_of[arm, person.slot * run.together] = twin
    unchanged = Change(categories_of(person), _NONE, _NONE, False)
    for is_twin in range(2):
        entered = twin if is_twin else index
        book = own_book(arm) if is_twin else parted_book(arm)
        _move(run_of(run, arm * is_twin), book, entered, unchanged, np.bool_(False), time)
        if run.together:
            _keep_in_queue(run, entered)
    return twin


@inlined
def _keep_in_queue(run: Run, index: Integer) -> None:
    person = run.store.records[index]
    if index == run.progress.records:
        keep(run, index)
    if person.place == NOWHERE and person.event != NOTHING and person.event != ENTRY:
        file(run.queue, run.store.records, index)


@inlined
def unfinished_twin(run: Run) -> Integer:
    """Where people go alone, someone's twins come after them. Gives one to whom more will happen, if any."""
    parted = run.sharing.parted
    while parted[0]:
        twin = np.int64(run.sharing.twin_of[first_of(parted[0]), 0])
        if run.store.records[twin].event != NOTHING:
            return twin
        parted[0] &= parted[0] - 1
    return NOBODY
