"""Leaving, joining and starting groups.

Whom someone joins follows from the luck of their own event and from the slots of the others. So it is the same person
in every arm, unless one of those who were tried differs.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined, kernel
from microsim.randomness import uniform
from microsim.states.group_effects import INHERIT, JOIN, LEAVE
from microsim.states.people.kernel.group_tables import NO_GROUP, MoveRow
from microsim.states.people.kernel.interpreter import Subject
from microsim.states.people.kernel.notices import announce
from microsim.states.people.kernel.picks import FOR_JOINS, PICKED_AHEAD, begin_picks, expect_picks, next_pick, top_level
from microsim.states.people.kernel.records import NOBODY, PersonRecord, Run, categories_of
from microsim.states.people.kernel.tables import Integer, LeafRow, Word
from microsim.states.people.kernel.views import add_to_total, look_around, weigh
from microsim.states.people.kernel.visits import luck_of, show_other

FOUNDED = 2**48
"""The label of a group that began during the run is this, plus 48 bits of its luck."""
_TRIES = 4_096
"""Of the starting slots at random, before all are looked through."""
_ACCEPT = np.uint64(0xA0761D6478BD642F)


@inlined
def _append(members: Array, group: np.record, index: Integer, slot: Integer, key: Word) -> None:
    member = members[slot]
    member.key = key
    member.group = index
    member.next = NOBODY
    member.previous = group.last
    if group.headcount:
        members[group.last].next = slot
    else:
        group.first = slot
    group.last = slot
    group.headcount += 1


@inlined
def _clear(group: np.record, label: Integer) -> None:
    group.label = label
    group.last_join = group.headcount = 0
    group.first = group.last = NOBODY
    group.has_news = group.has_source = False


@kernel
def link_members(group_of: Array, is_head: Array, keys: Array, members: Array, groups: Array) -> None:
    """One kind of group as the people start, with each head first. A group's label is 1 more than its row."""
    for index in range(len(groups)):
        _clear(groups[index], index + 1)
    for heads in (True, False):
        for slot in range(len(group_of)):
            if group_of[slot] == NO_GROUP:
                members[slot].group = NO_GROUP
            elif is_head[slot] == heads:
                _append(members, groups[group_of[slot]], group_of[slot], slot, keys[slot])


@inlined
def _unlink(run: Run, kind: Integer, slot: Integer) -> None:
    members, supply = run.groups.members[kind], run.groups.supply[kind]
    member = members[slot]
    group = run.groups.rows[kind, member.group]
    if member.previous == NOBODY:
        group.first = member.next
    else:
        members[member.previous].next = member.next
    if member.next == NOBODY:
        group.last = member.previous
    else:
        members[member.next].previous = member.previous
    group.headcount -= 1
    if not group.headcount:
        group.label = 0
        group.first = supply.ended
        supply.ended = member.group
    member.group = NO_GROUP


@inlined
def _found(run: Run, kind: Integer, luck: Word) -> Integer:
    groups, supply = run.groups, run.groups.supply[kind]
    index = supply.ended
    if index == NO_GROUP:
        index = supply.used
        supply.used += 1
    else:
        supply.ended = groups.rows[kind, index].first
    _clear(groups.rows[kind, index], FOUNDED + np.int64(luck >> np.uint64(16)))
    for at in range(len(run.tables.groups.counted)):
        if run.tables.groups.counted[at].kind == kind:
            groups.totals[at, index] = 0.0
    return index


@inlined
def _move(run: Run, person: PersonRecord, kind: Integer, new: Integer, time: float) -> None:
    """Into another group, or into none."""
    groups, views, slot = run.groups, run.tables.groups.kinds[kind], person.slot
    old = np.int64(groups.members[kind, slot].group)
    for joins in range(2):
        group = new if joins else old
        if group == NO_GROUP:
            continue
        row = groups.rows[kind, group]
        if joins:
            changed = views.size | (views.last_join if row.has_source else np.uint64(0))
            _append(groups.members[kind], row, group, slot, person.key)
            groups.supply[kind].joins += 1
            row.last_join = groups.supply[kind].joins
            row.has_source = False
        else:
            changed = views.size | (views.is_head if row.first == slot else np.uint64(0))
            _unlink(run, kind, slot)
        for at in range(len(run.tables.groups.counted)):
            counted, weight = run.tables.groups.counted[at], groups.weights[at, slot]
            if counted.kind == kind and weight:
                add_to_total(run, at, group, weight * (2 * joins - 1))
                changed |= counted.bit
        if changed and row.headcount > joins:
            announce(run, kind, group, changed, time)


@called
def _weight_as_host(run: Run, move: MoveRow, slot: Integer, joiner: Integer, time: float) -> float:
    """That of someone in another group, by the test of a join. They may have no record."""
    people, store, numbers = run.people, run.store, run.groups.candidate
    members, person = run.groups.members[move.kind], store.records[joiner]
    if members[slot].group in (np.int32(NO_GROUP), members[person.slot].group):
        return 0.0
    index = store.record_of[slot]
    for column in range(len(people.numbers)):
        numbers[column] = store.numbers[index, column] if index >= 0 else people.numbers[column, slot]
    if index >= 0:
        categories = categories_of(store.records[index])
    else:
        categories = people.categories[people.kind[slot], 0], people.categories[people.kind[slot], 1]
    look_around(run, np.int64(slot), numbers)
    show_other(run.tables.groups.others, categories_of(person), store.numbers[joiner], time, numbers)
    return weigh(run, move.test, categories, numbers, time)[0]


@inlined
def _group_to_join(run: Run, move: MoveRow, joiner: Integer, luck: Word, time: float) -> Integer:
    """Slots are tried at random. After too many, everyone draws a lot, which their weight shortens."""
    members, taken = run.groups.members[move.kind], run.picks[FOR_JOINS]
    top = top_level(run)
    begin_picks(taken, top)
    tries = 0
    while taken[0] < min(_TRIES, run.intake.starters):
        if not tries % PICKED_AHEAD:
            expect_picks(run, taken, luck, top)
        tries += 1
        slot, own_luck = next_pick(run, taken, luck, top)
        if slot < run.progress.slots and uniform(_ACCEPT, own_luck) < _weight_as_host(run, move, slot, joiner, time):
            return np.int64(members[slot].group)
    chosen, shortest = NO_GROUP, np.inf
    for slot in range(run.progress.slots):
        weight = _weight_as_host(run, move, slot, joiner, time)
        lot = -np.log(uniform(luck, members[slot].key)) / weight if weight > 0 else np.inf
        if lot < shortest:
            chosen, shortest = np.int64(members[slot].group), lot
    return chosen


@called
def make_moves(run: Run, index: int, leaf: LeafRow, subject: Subject, time: float) -> None:
    """Those of a leaf that someone has just taken. The dead leave every group."""
    person, tables = run.store.records[index], run.tables.groups
    for row in range(len(tables.kinds)) if leaf.dies else range(np.int64(leaf.first_move), np.int64(leaf.end_move)):
        kind, group = row, NO_GROUP
        if not leaf.dies:
            move = tables.moves[row]
            kind, luck = np.int64(move.kind), luck_of(run, move.stream, subject)
            belongs = move.how != LEAVE
            if move.how == JOIN:
                group = _group_to_join(run, move, index, luck, time)
            elif move.how == INHERIT:
                parents = run.groups.inherited[run.progress.children, kind]
                belongs = parents.group != NO_GROUP
                group = (
                    parents.group if belongs and run.groups.rows[kind, parents.group].label == parents.label else group
                )
            if belongs and group == NO_GROUP:
                group = _found(run, kind, luck)
        _move(run, person, kind, group, time)
