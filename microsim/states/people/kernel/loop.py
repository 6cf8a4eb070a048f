"""The event loop. Each turn is one person's: whatever is due happens to them, and their clocks are brought up to date.

People who affect each other take turns in order of time. Otherwise each goes from start to end alone, in one record
that stays in the cache. A contact takes two turns: its source's, and then its target's. A visit takes one for each
member.
"""

from collections.abc import Callable

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.compiling.references import by_reference, pack_into
from microsim.expressions.timing import INSTANT, SAME_INSTANT
from microsim.states.people.kernel.clocks import carry, check_rates, find_next, occurrences
from microsim.states.people.kernel.contacts import (
    contact_by,
    expect_contact,
    fill_empty_columns,
    find_target,
    is_contact,
    replayed_contact,
)
from microsim.states.people.kernel.effects import EVERYTHING, apply_event
from microsim.states.people.kernel.fetching import expect_next_bucket, expect_turns
from microsim.states.people.kernel.interpreter import alone
from microsim.states.people.kernel.ledger import accrue, begin_accrual
from microsim.states.people.kernel.newcomers import admit_child, admit_newcomer, entry_tree
from microsim.states.people.kernel.notices import pass_over_unconcerned
from microsim.states.people.kernel.queue import earliest, expect_filing, file, withdraw
from microsim.states.people.kernel.records import (
    ANY,
    BIRTH,
    CHECK,
    ENTRY,
    IMPLIED,
    NOBODY,
    NOTHING,
    NOTICE,
    NOWHERE,
    RULED,
    Cause,
    Change,
    Run,
    admit,
    categories_of,
    cause_of,
    has_groups,
    is_followed,
    is_shared,
    keep,
    release,
    run_of,
)
from microsim.states.people.kernel.sums import remember
from microsim.states.people.kernel.tables import CONTACT, NO_TREE, RATE, Integer, look_up
from microsim.states.people.kernel.twins import (
    begin_shared_turn,
    end_shared_turn,
    first_of,
    followers,
    is_worth_sharing,
    part,
    unfinished_twin,
)
from microsim.states.people.kernel.visits import is_for_members, next_member, next_visit, open_visit
from microsim.vectors import assume

_NO_EFFECT = -1
"""In place of a tree: only the clocks need attention."""
_NONE = np.uint64(0)
_EVERY_ARM = -1
_PLAIN, _TOGETHER, _SHARED = 1, 2, 4
"""What a form of the loop takes for granted. A plain run has no groups, and logs no events."""


def simulate(run: Run) -> None:
    loop_for(run)(run)


def loop_for(run: Run) -> Callable[[Run], None]:
    """The one loop is compiled in five forms, as needed, each without what that kind of run cannot need."""
    if len(run.tables.groups.kinds) or len(run.logs.events):
        return _simulate_any
    if len(run.sharing.parted):
        return _share_together if run.together else _share_apart
    return _simulate_together if run.together else _simulate_apart


@kernel
def _simulate_apart(given: Run) -> None:
    _loop(by_reference(given), np.int64(_PLAIN))


@kernel
def _simulate_together(given: Run) -> None:
    _loop(by_reference(given), np.int64(_PLAIN | _TOGETHER))


@kernel
def _share_apart(given: Run) -> None:
    _loop(by_reference(given), np.int64(_PLAIN | _SHARED))


@kernel
def _share_together(given: Run) -> None:
    _loop(by_reference(given), np.int64(_PLAIN | _SHARED | _TOGETHER))


@kernel
def _simulate_any(given: Run) -> None:
    _loop(by_reference(given), np.int64(0))


@kernel
def pack(row: Array, run: Run) -> None:
    """For `run_of`."""
    pack_into(row, run)


@inlined
def _known_as(run: Run, form: int) -> Run:
    assume(is_shared(run) == bool(form & _SHARED))
    if not form & _SHARED:
        assume(run.arm == 0)
    if form & _PLAIN:
        assume(run.together == bool(form & _TOGETHER))
        assume(not has_groups(run))
        assume(len(run.tables.groups.views) == 0)
        assume(len(run.groups.aims) == 0)
        assume(len(run.logs.events) == 0)
    return run


@inlined
def _in_arm(first: Run, arm: Integer, form: int) -> Run:
    return _known_as(run_of(first, arm) if form & _SHARED and arm else first, form)


@inlined
def _loop(given: Run, form: int) -> None:
    """`seeking` are the arms in which a contact is yet to find its target, and `repeating` those with a new twin."""
    first = _known_as(given, form)
    cause = cause_of(first.start, NOTHING, _NONE, 0)
    remember(first, cause, False)
    seeking = repeating = slot = 0
    is_target = False
    while not first.failure.kind:
        present = _EVERY_ARM
        if is_shared(first) and repeating:
            run = _in_arm(first, first_of(repeating), form)
            repeating &= repeating - 1
            index = np.int64(first.sharing.twin_of[run.arm, slot * first.together])
            tree = _tree_of(run, index, cause)
        elif first.together and seeking:
            run = _in_arm(first, first_of(seeking), form)
            seeking &= seeking - 1
            index, is_target = find_target(run, cause), True
            if is_followed(run):
                present, seeking = seeking & ~first.progress.met, seeking & first.progress.met
            tree = NO_TREE if index == NOBODY else _effect_on(run, index, cause.event)
            if tree == NO_TREE and (index == NOBODY or not is_followed(run)):
                continue
            if run.arm and index < first.sharing.first_twin:
                index = part(first, np.int64(run.arm), index, index, cause.time)
        else:
            index, cause, tree = _next_turn(first)
            if cause.event == NOTHING:
                break
            is_twin = is_shared(first) and index >= first.sharing.first_twin
            run = _in_arm(first, np.int64(first.sharing.parted[np.uint32(index)]) if is_twin else 0, form)
            if is_twin and not is_worth_sharing(run, cause.time):
                first.store.records[index].event = NOTHING
                withdraw(first.queue, first.store.records, index)
                continue
            if is_twin and tree != _NO_EFFECT:
                tree = _tree_of(run, index, cause)
            if first.together and is_contact(first, cause.event):
                seeking = 1 << run.arm | (followers(first, index) if is_followed(run) else 0)
            if first.together and cause.event != ENTRY:
                remember(first, cause, seeking != 0)
            is_target = has_groups(first) and is_for_members(cause.event)
        if index != NOBODY:  # It is if the source is in the arm that this one replays, or a visit has just been opened.
            slot = np.int64(first.store.records[np.uint32(index)].slot)
            repeating |= _take_turn(_known_as(run, form), index, cause, tree, is_target, present)
    if first.end > first.start:
        remember(first, cause_of(first.end - INSTANT, NOTHING, _NONE, 0), False)
    for index in range(first.progress.records):
        _finish(first, index)


@inlined
def _take_turn(run: Run, index: Integer, cause: Cause, tree: Integer, is_target: bool, present: Integer) -> Integer:
    """Gives the arms in which it must be taken again."""
    person, repeating = run.store.records[np.uint32(index)], 0
    if is_shared(run):
        run.sharing.turns[run.arm] += 1
    if tree != _NO_EFFECT:
        if is_followed(run):
            begin_shared_turn(run, index, cause, present)
        change = apply_event(run, index, cause, tree)
        if is_followed(run):
            repeating = end_shared_turn(run, index, change, cause.time)
        if is_target and person.alive and not change.categories | change.numbers:
            return repeating
    else:
        change = _no_change(run, index, cause)
    filed = person.due
    person.event = NOTHING
    if person.alive:
        has_rung = not (is_target or change.replaced) and cause.event >= 0
        has_rung = has_rung and run.tables.events[np.uint32(cause.event)].kind in (RATE, CONTACT)
        carry(run, index, change, cause.event if has_rung else NOTHING, cause.time)
        find_next(run, index, cause.time)
        if run.together and run.progress.has_empty_reach:
            fill_empty_columns(run.tables.reaches, run.empty_until, person, run.store.numbers[index], cause.time)
    _end_turn(run, index, cause, filed, is_changed=change.categories | change.numbers != 0)
    return repeating


@inlined
def _tree_of(run: Run, index: Integer, cause: Cause) -> Integer:
    """In a twin's own arm."""
    if cause.event >= 0:
        return _effect_on(run, index, cause.event)
    return entry_tree(run, cause.event) if cause.event <= BIRTH else NO_TREE


@inlined
def _effect_on(run: Run, index: Integer, event: Integer) -> Integer:
    lookup = run.tables.events[np.uint32(event)].effect
    return look_up(run.tables.lookups, lookup, categories_of(run.store.records[np.uint32(index)]))


@inlined
def _no_change(run: Run, index: Integer, cause: Cause) -> Change:
    """A check of the rates that finds none at fault has all those with numbers worked out anew, to find the next."""
    before = categories_of(run.store.records[np.uint32(index)])
    if cause.event != CHECK:
        return Change(before, _NONE, _NONE, False)
    check_rates(run, index, cause.time)
    for column in range(len(run.store.earlier)):
        run.store.earlier[column] = run.store.numbers[index, column]
    return Change(before, _NONE, EVERYTHING, False)


@inlined
def _next_turn(run: Run) -> tuple[Integer, Cause, Integer]:
    """Whose turn it is, why, and the tree that they go through."""
    progress, intake, records = run.progress, run.intake, run.store.records
    index = 0 if not run.together and records[0].event != NOTHING else NOBODY
    if index == NOBODY and not run.together and is_shared(run):
        index = unfinished_twin(run)
    if index == NOBODY:
        if progress.children:
            cause, tree = admit_child(run, progress.records)
            return progress.records, cause, tree
        if has_groups(run) and progress.listed:
            pass_over_unconcerned(run)
        if has_groups(run) and progress.listed:
            return next_member(run)
        while index == NOBODY and progress.admitted < progress.waiting:
            waiting = intake.waiting[np.uint32(progress.admitted)]
            _admit_waiting(run, progress.records, waiting)
            if waiting.event == ENTRY:
                return (
                    progress.records,
                    cause_of(run.start, ENTRY, records[progress.records].key, 0),
                    _tree_on_entry(run, waiting),
                )
            if run.together:
                expect_filing(
                    run.queue, intake.waiting[np.uint32(min(progress.admitted + 8, progress.waiting - 1))].due
                )
                keep(run, progress.records)
                _refile(run, progress.records - 1)
            else:
                index = 0
    if index == NOBODY:
        free = progress.records
        bucket = run.queue.cursor[0] if run.together else 0
        index = earliest(run.queue, run.store) if run.together else NOBODY
        if has_groups(run) and run.queue.cursor[0] != bucket:
            expect_turns(run)
        elif has_groups(run):
            expect_next_bucket(run)
        due = records[np.uint32(index)].due if index != NOBODY else np.inf
        arrival = intake.newcomers[progress.arrived].time if progress.arrived < len(intake.newcomers) else np.inf
        visit = next_visit(run) if has_groups(run) else np.inf
        progress.depth = 0
        if run.together and run.logs.replaying:
            cause = replayed_contact(run, min(due, arrival, visit))
            if cause.event != NOTHING:
                return NOBODY, cause, _NO_EFFECT
        if has_groups(run) and visit + SAME_INSTANT < due and visit < arrival:
            open_visit(run.visits, run.groups.members, run.groups.rows, progress)
            return NOBODY, cause_of(visit, NOTICE, _NONE, 0), _NO_EFFECT
        if arrival < due:
            cause, tree = admit_newcomer(run, free)
            return free, cause, tree
        if index == NOBODY:
            return NOBODY, cause_of(run.end, NOTHING, _NONE, 0), _NO_EFFECT
    person = records[np.uint32(index)]
    event = np.int64(person.event)
    if event < 0:
        return index, cause_of(person.due, event, person.key, 0), _NO_EFFECT if event == CHECK else NO_TREE
    if run.together and is_contact(run, event):
        return index, contact_by(run, index), _NO_EFFECT
    return (
        index,
        cause_of(person.due, event, person.key, occurrences(run, person, event)),
        _effect_on(run, index, event),
    )


@inlined
def _admit_waiting(run: Run, index: Integer, waiting: np.record) -> None:
    person = run.store.records[np.uint32(index)]
    run.progress.admitted += 1
    admit(run, index, waiting.slot)
    person.due = waiting.due
    person.event = waiting.event
    person.suspects = waiting.suspects & ANY
    if len(run.tables.stocks.accrued):
        begin_accrual(run, index, run.start)


@inlined
def _tree_on_entry(run: Run, waiting: np.record) -> Integer:
    if run.tables.applied >= 0:
        return look_up(run.tables.lookups, run.tables.applied, categories_of(run.store.records[run.progress.records]))
    return NO_TREE if waiting.suspects & RULED else _NO_EFFECT


@inlined
def _end_turn(run: Run, index: Integer, cause: Cause, filed: float, is_changed: bool) -> None:
    """Keep the record and file its next event. That of an unchanged starter with nothing due is free again."""
    store, progress, person = run.store, run.progress, run.store.records[np.uint32(index)]
    if not run.together:
        if person.event == NOTHING:
            _finish(run, index)
        return
    if index == progress.records:
        is_idle = cause.event == ENTRY and person.event == NOTHING and person.clocks == IMPLIED and person.alive
        if is_idle and not is_changed and not len(run.tables.stocks.accrued):
            return
        keep(run, index)
    if person.event == NOTHING or person.place == NOWHERE or person.due != filed:
        withdraw(run.queue, store.records, index)
        _refile(run, index)


@inlined
def _refile(run: Run, index: Integer) -> None:
    person = run.store.records[np.uint32(index)]
    if person.event != NOTHING:
        file(run.queue, run.store.records, index)
        if not has_groups(run):  # Otherwise `expect_turns` does it.
            expect_contact(run, person)


@inlined
def _finish(run: Run, index: Integer) -> None:
    person = run.store.records[np.uint32(index)]
    if len(run.tables.stocks.accrued) and person.alive:
        accrue(run, categories_of(person), alone(run.store.numbers[index], person.key), run.end, True)
    release(run, index)
