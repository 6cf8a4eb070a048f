"""Laying out moves and visits, and then whatever the rest of a phase has read of groups and of second people."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from microsim.arrays import Array, record_table
from microsim.errors import ModelError, require_known
from microsim.expressions.guards import Guard
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import DRAW, POPULATION, Quantity, is_constant, varies, walk
from microsim.people.groups import View
from microsim.stages.setup import amount_of
from microsim.states.group_effects import JOIN, Call, Move
from microsim.states.people.cases import Witness
from microsim.states.people.kernel.group_tables import (
    COUNT,
    IS_HEAD,
    LAST_JOIN,
    SIZE,
    CallRow,
    Counted,
    GroupKind,
    MoveRow,
    OtherRow,
    ViewRow,
)
from microsim.states.people.kernel.tables import NO_COLUMN, NO_SLOT, EffectNode, GroupTables
from microsim.states.people.layout.contacts import last_join
from microsim.states.people.layout.forms import dependence
from microsim.states.people.layout.lookups import LookupLayout
from microsim.states.people.layout.routines import Routines
from microsim.states.people.reachable import APPLY, Reachable
from microsim.states.people.rows import WORD
from microsim.tracing.other import OTHER

_OF_THE_STAGE = -1
"""The last stream, which gives each Apply stage luck of its own."""


class GroupLayout:
    def __init__(
        self, reachable: Reachable, routines: Routines, lookups: LookupLayout, nodes: Callable[[EffectNode], int]
    ) -> None:
        self._reachable = reachable
        self._routines = routines
        self._lookups = lookups
        self._nodes = nodes
        self._rows = routines.rows
        self._kinds = routines.rows.attributes.groups
        self._effects = reachable.traced.group_effects
        self._moves: list[MoveRow] = []
        self._calls: list[CallRow] = []
        self._tests: dict[int, int] = {}
        self._is_timed = False

    def add_moves(self, moves: Sequence[Move], owner: str) -> tuple[int, int]:
        """Gives their first row and their end."""
        rows = [
            MoveRow(
                kind=self._kinds.index(move.group),
                how=move.kind,
                test=self._test(move.test) if move.kind == JOIN else 0,
                stream=self._stream(owner, f"move in {move.group}"),
            )
            for move in moves
        ]
        self._moves += rows
        return len(self._moves) - len(rows), len(self._moves)

    def add_calls(self, calls: Sequence[tuple[Call, int]], owner: str, route: str) -> tuple[int, int]:
        """Each comes with the slot of its wait. Gives their first row and their end."""
        self._calls += [
            CallRow(
                kind=self._kinds.index(call.group),
                visit=self._effects.visits((route, call.tree)),
                after=slot,
                stream=self._stream(owner, f"visit to {call.group}"),
            )
            for call, slot in calls
        ]
        return len(self._calls) - len(calls), len(self._calls)

    def _stream(self, owner: str, name: str) -> int:
        return _OF_THE_STAGE if owner == f"({APPLY})" else self._routines.streams(f"{owner}/({name})")

    def _test(self, index: int) -> int:
        if index not in self._tests:
            reachable = self._reachable
            tracer = self._effects.test_tracer(self._effects.tests[index], reachable.possible(reachable.states))
            cases = reachable.traces_of(tracer)
            self._tests[index] = self._lookups.add(
                cases, reachable.states, lambda trace: self._weight(amount_of(trace), trace.guards, tracer.label)
            ).root
        return self._tests[index]

    def _weight(self, weight: Quantity, guards: Sequence[Guard], label: str, next_change: Quantity = np.inf) -> int:
        if varies(weight) & POPULATION:
            raise ModelError(f"{label} cannot read p.population")
        routine, (slot, later) = self._routines.add([weight, next_change], guards)
        return self._nodes(
            EffectNode(routine, slot=slot, next_change=NO_SLOT if is_constant(next_change, np.inf) else later)
        )

    def _counted_weight(self, view: View, witness: Witness) -> int:
        weight, trace = witness.amount(self._reachable.traced.weights[view.sum])
        reads, label = dependence(weight, self._rows.clocks), f'the sum "{view.sum}"'
        if reads.smooth:
            raise ModelError(
                f"person.{view.name} cannot follow {label}, which reads the time, or a clock other than in bands "
                "with fixed edges"
            )
        if reads.personal & self._rows.attributes.views.keys():
            raise ModelError(f"person.{view.name} cannot follow {label}, which itself reads a group")
        self._is_timed |= reads.moves
        return self._weight(weight, trace.guards if trace else (), label, self._routines.lowering.next_change(weight))

    def tables(self, visits: dict[int, int], rules: Array, blocks: Sequence[Array]) -> GroupTables:
        """Given the lookups of the visits, and all but the effects that may read a view."""
        rows, reachable = self._rows, self._reachable
        known = {**rows.attributes.views, **{last_join(name).name: last_join(name) for name in self._kinds}}
        views = [known[name] for name in rows.column if name in known]
        personal = _numbers_read(rules[~rules["is_for_all"]], *blocks)
        minded = personal | _numbers_read(rules)

        def bit(view: View) -> int:
            return rows.number_mask([view.name]) & minded if view in views else 0

        counts = Slots(*(view for view in views if view.kind == "count"))
        counted = []
        for view in counts.values:
            require_known(
                f"sum for {view.group} to count:", view.sum, ["alive", *reachable.traced.model.sums], ModelError
            )
            lookup = self._lookups.add(reachable.cases(partial(self._counted_weight, view)), reachable.states, int)
            counted.append(Counted(self._kinds.index(view.group), lookup.root, bit(view)))
        codes = {"size": SIZE, "is_head": IS_HEAD, "count": COUNT}
        view_rows = [
            ViewRow(
                column=rows.column[view.name],
                kind=self._kinds.index(view.group),
                what=codes.get(view.kind, LAST_JOIN),
                counted=counts(view) if view.kind == "count" else 0,
            )
            for view in views
        ]
        kinds = [GroupKind(bit(View(x, "size")), bit(View(x, "is_head")), bit(last_join(x))) for x in self._kinds]
        return GroupTables(
            kinds=record_table(GroupKind, kinds),
            moves=record_table(MoveRow, self._moves),
            calls=record_table(CallRow, self._calls),
            visits=np.array([visits.get(visit, 0) for visit in range(len(self._effects.visits))], np.uint32),
            views=record_table(ViewRow, view_rows),
            counted=record_table(Counted, counted),
            others=record_table(OtherRow, [self._other(name) for name in rows.column if name.startswith(OTHER)]),
            is_timed=self._is_timed,
            personal=np.uint64(personal),
        )

    def _other(self, column: str) -> OtherRow:
        rows, name = self._rows, column.removeprefix(OTHER)
        if name in rows.numbers:
            return OtherRow(rows.column[column], rows.column[name], is_clock=name in rows.clocks)
        shift, width = rows.fields[rows.attributes.index[name]]
        return OtherRow(rows.column[column], NO_COLUMN, is_high=shift >= WORD, shift=shift % WORD, mask=2**width - 1)


def _numbers_read(*tables: Array) -> int:
    return int(np.bitwise_or.reduce(np.concatenate([each["numbers"] for each in tables])))


def is_seen_alike(conditions: Sequence[Quantity], views: Mapping[str, View]) -> bool:
    """Whether they read nothing of a person but the size and the sums of one group."""
    read = [each for each in walk(conditions) if each.op == "band" or (each.varies & ~DRAW and not each.args)]
    names = {each.data if each.op == "number" else each.data.number if each.op == "band" else "" for each in read}
    seen = [views[name] for name in names if name in views and views[name].kind != "is_head"]
    return len(seen) == len(names) and len({view.group for view in seen}) == 1
