"""What one event does to one person: its tree, then their rules; after a death, the newborn's tree and rules."""

import numpy as np

from microsim.compiling import inlined
from microsim.expressions.timing import SAME_INSTANT
from microsim.states.people.kernel.clocks import MOST_IN_NO_TIME, NEVER, occurrences, own_row
from microsim.states.people.kernel.interpreter import Subject, alone, branch_taken, report, run_routine, try_routine
from microsim.states.people.kernel.ledger import accrue, begin_accrual, interval, move
from microsim.states.people.kernel.logs import log_after, log_amount, log_before
from microsim.states.people.kernel.moves import make_moves
from microsim.states.people.kernel.newcomers import expect_child
from microsim.states.people.kernel.notices import recount
from microsim.states.people.kernel.records import (
    BIRTH,
    CHILDBIRTH,
    ENDLESS,
    ENTRY,
    NOTICE,
    VISIT,
    WATCH,
    Cause,
    Change,
    PersonRecord,
    Run,
    categories_of,
    fail,
    has_groups,
    is_followed,
    own_book,
    renew,
)
from microsim.states.people.kernel.rules import keep_schedule, keep_wait, last_round_past, watch
from microsim.states.people.kernel.sums import begin_instant, refresh_sums
from microsim.states.people.kernel.tables import (
    NO_LEAF,
    NO_SLOT,
    NO_TREE,
    SCHEDULE,
    TRIGGER,
    WAIT,
    Integer,
    LeafRow,
    Word,
    look_up,
)
from microsim.states.people.kernel.twins import IN_ANY_STATE, note_differences, note_other_sums, note_tally
from microsim.states.people.kernel.views import look_around
from microsim.states.people.kernel.visits import call_visit, is_for_members

_NOTHING = np.uint64(0)
EVERYTHING = ~_NOTHING
_NO_RULE = -1
_UNKNOWN = -np.inf


@inlined
def apply_event(run: Run, index: Integer, cause: Cause, tree: Integer) -> Change:
    """Take someone through a tree, and then through their rules until none fires.

    One loop walks every tree, since each inlined copy of the interpreter would take seconds to compile. The counts
    change last, so that every tree sees the sums as they were.
    """
    tables, person, time = run.tables, run.store.records[np.uint32(index)], cause.time
    before, was_alive = categories_of(person), person.alive
    categories = numbers = _NOTHING
    replaced = False
    at = interval(run, time)
    is_timed = _begin(run, index, cause)
    tries_all = is_timed or (cause.event < 0 and not is_for_members(cause.event))
    has_views = len(tables.groups.views) > 0
    recount_at = _UNKNOWN if has_views and tables.groups.is_timed else NEVER
    if has_views and was_alive:
        if person.event == WATCH and person.due < time + SAME_INSTANT:
            recount_at = recount(run, index, time)
        numbers = look_around(run, np.int64(person.slot), run.store.numbers[index])
    subject = Subject(run.store.numbers[np.uint32(index)], person.key, cause.key, cause.occurrence)
    event, rule_at = cause.event, _NO_RULE
    next_change, fired = NEVER, 0
    while not run.failure.kind:
        leaf_at, changes_at = _descend(run, tree, subject, time)
        if is_followed(run) and run.progress.sums_are_fresh:
            note_other_sums(run, np.int64(tree), subject, time)
        next_change = min(next_change, changes_at)
        leaf = tables.trees.leaves[np.uint32(leaf_at)]
        if rule_at != _NO_RULE and tables.rules[np.uint32(rule_at)].kind == WAIT:
            keep_wait(run, index, tables.rules[np.uint32(rule_at)], leaf.wait, time)
        elif leaf_at:
            if rule_at != _NO_RULE:
                own_row(run, person)
                run.store.occurrences[np.uint32(person.row), np.uint32(event)] += 1
                tries_all = True
                run.progress.last_trigger = event
                fired += 1
                if fired > MOST_IN_NO_TIME:
                    fail(run, ENDLESS, event, time)
            new_categories, new_numbers = _take_leaf(run, index, cause, event, leaf, subject, at)
            categories |= new_categories
            numbers |= new_numbers
            next_change, rule_at = NEVER, _NO_RULE
            if not person.alive:
                if tables.replacement == NO_TREE:
                    break
                _replace(run, index, time)
                subject = alone(subject.numbers, person.key)
                tree, event = np.int64(tables.replacement), BIRTH
                replaced = tries_all = True
                categories = numbers = EVERYTHING
                continue
            if is_followed(run):
                note_differences(run, IN_ANY_STATE, categories_of(person))
            if has_views:
                recount_at = recount(run, index, time)
                numbers |= look_around(run, np.int64(person.slot), subject.numbers)
        if not (tries_all or categories | numbers):
            break
        rule_at, tree = _next_rule(run, person, cause, rule_at + 1, categories, numbers, tries_all)
        if rule_at == len(tables.rules):
            if recount_at == _UNKNOWN:
                recount_at = recount(run, index, time)
            watch(run, person, min(next_change, recount_at), time)
            break
        event = np.int64(tables.rules[np.uint32(rule_at)].counter)
        subject = Subject(subject.numbers, person.key, person.key, occurrences(run, person, event))
    change = Change(before, categories, numbers, replaced)
    if categories | numbers or person.alive != was_alive:
        if len(tables.stocks.accrued):
            if was_alive:
                accrue(run, before, alone(run.store.earlier, person.key), time, False)
            begin_accrual(run, index, time)
        move(run, own_book(run.arm), index, change, was_alive, at, time)
    return change


@inlined
def _begin(run: Run, index: Integer, cause: Cause) -> bool:
    """Set the person's numbers aside. Gives whether the event is a wait or a schedule, whose clock is then stopped."""
    store, person = run.store, run.store.records[np.uint32(index)]
    for column in range(len(store.earlier)):
        store.earlier[column] = store.numbers[np.uint32(index), column]
    is_child = cause.event == CHILDBIRTH
    kind = run.tables.events[np.uint32(cause.event)].kind if cause.event >= 0 else TRIGGER
    run.progress.turn = run.intake.children[run.progress.children].turn if is_child else cause.event
    if kind == WAIT or is_for_members(cause.event):
        run.progress.turn = last_round_past(run, person, cause.time)
    is_for_many = cause.event in (WATCH, ENTRY, NOTICE, VISIT) or kind in (WAIT, SCHEDULE)
    begin_instant(run, cause.time, abs(run.progress.seen_at - cause.time) < SAME_INSTANT if is_child else is_for_many)
    if kind not in (WAIT, SCHEDULE):
        return False
    store.clocks[person.row, cause.event] = NEVER
    store.occurrences[person.row, cause.event] += 1
    return True


@inlined
def _next_rule(
    run: Run, person: PersonRecord, cause: Cause, first: Integer, categories: Word, numbers: Word, tries_all: bool
) -> tuple[Integer, Integer]:
    """The next rule whose answer may have changed and that has a tree to walk, with that tree."""
    rules = run.tables.rules
    for at in range(first, len(rules)):
        rule = rules[np.uint32(at)]
        if not (tries_all or rule.is_timed or rule.reads & categories or rule.numbers & numbers):
            continue
        if rule.kind == SCHEDULE:
            keep_schedule(run, person, rule, cause)
            continue
        tree = look_up(run.tables.lookups, rule.lookup, categories_of(person))
        if tree != NO_TREE or rule.kind == WAIT:
            return at, tree
    return len(rules), NO_TREE


@inlined
def _descend(run: Run, tree: Integer, subject: Subject, time: float) -> tuple[Integer, float]:
    """The leaf that someone reaches, and the next time at which a condition on the way there may change."""
    program = run.program
    next_change = NEVER
    while True:
        node = run.tables.trees.nodes[np.uint32(tree)]
        if node.routine:
            if program.routines[node.routine].reads_sums:
                refresh_sums(run, time)
            report(program, run_routine(program, node.routine, subject, time, 0.0), run.failure)
        if node.leaf != NO_LEAF:
            return np.int64(node.leaf), next_change
        if node.next_change != NO_SLOT:
            next_change = min(next_change, program.registers[np.uint32(node.next_change)])
        tree = branch_taken(program, node, subject)


@inlined
def _take_leaf(
    run: Run, index: Integer, cause: Cause, event: Integer, leaf: LeafRow, subject: Subject, at: Integer
) -> tuple[Word, Word]:
    """Tally, by who the person is so far, and then change them. Gives masks of what differs."""
    person, trees, registers = run.store.records[np.uint32(index)], run.tables.trees, run.program.registers
    is_birth = not person.alive
    if len(run.logs.events):
        log_before(run, index, cause, event)
    for row in range(leaf.first_tally, leaf.end_tally):
        _tally(run, person, row, subject, cause.time, at)
    for row in range(leaf.first_call, leaf.end_call if has_groups(run) else leaf.first_call):
        call_visit(run, person, row, subject, cause.time)
    if leaf.child != NO_LEAF:
        expect_child(run, person, cause.time, event, subject, trees.leaves[leaf.child])
    low = person.low & leaf.keep_low | leaf.set_low
    high = person.high & leaf.keep_high | leaf.set_high
    categories = (low ^ person.low) | (high ^ person.high)
    person.low = low
    person.high = high
    person.alive = not leaf.dies
    numbers = _NOTHING
    for row in range(leaf.first_number, leaf.end_number):
        assignment = trees.assignments[row]
        value = cause.time - registers[assignment.slot] if assignment.is_clock else registers[assignment.slot]
        numbers |= np.uint64(value != subject.numbers[assignment.column]) << np.uint64(assignment.column & 63)
        subject.numbers[assignment.column] = value
    moves = leaf.end_move > leaf.first_move
    if has_groups(run) and (moves or leaf.dies):
        make_moves(run, np.int64(index), leaf, subject, cause.time)
    if len(run.logs.events):
        is_changed = is_birth or leaf.dies or moves or categories | numbers != 0
        log_after(run, index, is_changed or leaf.end_tally > leaf.first_tally)
    return categories, numbers


@inlined
def _tally(run: Run, person: PersonRecord, row: Integer, subject: Subject, time: float, at: Integer) -> None:
    trees, program = run.tables.trees, run.program
    tally = trees.tallies[row]
    amount = program.registers[tally.amount]
    outputs = trees.output_lists[np.uint32(look_up(run.tables.lookups, tally.outputs, categories_of(person)))]
    if outputs.routine:
        report(program, try_routine(program, np.int64(outputs.routine), subject, time, 0.0), run.failure)
    for index in range(outputs.first, outputs.end):
        share = trees.output_shares[index]
        added = amount * program.registers[share.slot]
        run.ledger.totals[np.uint32(own_book(run.arm)), np.uint32(at), share.output] += added
        if is_followed(run):
            note_tally(run, share.output, added)
        if len(run.logs.events):
            log_amount(run, share.output, added)


@inlined
def _replace(run: Run, index: Integer, time: float) -> None:
    person = run.store.records[np.uint32(index)]
    renew(person, time)
    for aims in run.groups.aims:
        aims[person.slot].reached = aims[person.slot].point = 0.0
