"""Packing the ODE's terms into tables, with the program that works out their values."""

from collections.abc import Collection, Sequence

import numpy as np

from microsim.errors import NoOdeError
from microsim.expressions.cells import Cells
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import BAND, COMPARISONS, NUMBER, TIME, Quantity, is_constant, leaves, varies, walk
from microsim.expressions.timing import may_change_just_after
from microsim.states.expected.tables import ADDEND, ENTRY, MEMBER, OdeTables, TermTable
from microsim.states.expected.terms import OdeRows, Term, flow_terms, pulse_terms
from microsim.states.measurements import Output, OutputWeights
from microsim.states.no_ode import BAND_THE_AGES, lost_number, require_followed
from microsim.states.program import Program
from microsim.states.state_space import StateSpace
from microsim.states.timeline import age_limits
from microsim.states.traced_model import AGE


class OdeSystem:
    """A second state space replays the first: it feels the first one's sums, and only it is measured."""

    def __init__(
        self,
        spaces: Sequence[StateSpace],
        outputs: Sequence[Output],
        *,
        unread: Collection[int] = (),
        dynamics: bool = True,
        frozen: bool = False,
    ) -> None:
        """Without `dynamics` only the outputs have terms, which is enough to read them at an instant.

        If time is `frozen`, as in a steady state, no curve rises past anyone's propensity.
        """
        self._spaces = spaces
        self.rows = rows = OdeRows(spaces, len(outputs))
        measured = OutputWeights(spaces[-1], outputs)
        flows: list[Term] = []
        pulses: list[Term] = []
        for index, output_weights in enumerate([*(OutputWeights(space, ()) for space in spaces[:-1]), measured]):
            flows += flow_terms(output_weights, rows, index, frozen=frozen)
            pulses += pulse_terms(output_weights, rows, index)
        flows = _followed(flows, spaces[-1], rows, outputs, unread)
        pulses = _followed(pulses, spaces[-1], rows, outputs, unread)
        guards = [guard for space in spaces for guard in space.guards] if dynamics else []
        if not dynamics:
            flows = [term for term in flows if term.target in rows.outputs or term.target in rows.hubs]
            pulses = []
        self.weights_can_jump = _can_jump([value for stock in measured.stocks() for value in stock.weight])

        guarded = [guard.value for guard in guards]
        self.values = list(dict.fromkeys(value for term in (*flows, *pulses) for value in term.value))
        self.sums: list[str] = sorted(leaf.data for leaf in leaves([*self.values, *guarded], "sum"))
        for name in self.sums:
            for weight in spaces[0].members[name].values():
                require_followed(spaces[0].traced, weight, f'the sum "{name}"')
                self.values.append(weight)
        if any(varies(value) & NUMBER for value in (*self.values, *guarded)):
            raise NoOdeError(f"the expected engine can only compare the age with fixed numbers. {BAND_THE_AGES}")
        self.cells = Cells([*self.values, *guarded])
        self.age_edges = self.cells.edges.get(AGE, np.empty(0))
        at_instants = {value for space in spaces for value in space.guarded_at_instants}
        self.program = Program(self.values, self.sums, guards, self.cells, at_instants)
        self.tables = self._tables(flows, pulses)

    def _tables(self, continuous: Sequence[Term], pulses: Sequence[Term]) -> OdeTables:
        flows: list[Term] = []
        refills: list[Term] = []
        accruals: list[Term] = []
        for term in continuous:
            if term.source in self.rows.hubs:
                refills.append(term)
            elif term.target in self.rows.outputs and is_constant(term.value.changing, 1):
                accruals.append(term)
            else:
                flows.append(term)
        first = self._spaces[0]
        members = [
            (index, state, self.program.slot(weight))
            for index, name in enumerate(self.sums)
            for state, weight in first.members[name].items()
        ]
        cohorts_are_born = first.traced.aged and bool(first.traced.birth_rate)
        return OdeTables(
            code=self.program.code,
            flows=_packed(flows, self.program),
            refills=_packed(refills, self.program),
            pulses=_packed(pulses, self.program),
            accruals=_packed(accruals, self.program),
            members=np.array(members, MEMBER),
            living=len(first.states),
            unborn=self.rows.unborn,
            sums=len(self.sums),
            pulses_repeat=cohorts_are_born or any(any(space.watched) for space in self._spaces),
            pulses_just_after=may_change_just_after(value for term in pulses for value in term.value),
            age_limits=age_limits(self.cells, self.age_edges),
        )


def _followed(
    terms: Sequence[Term], space: StateSpace, rows: OdeRows, outputs: Sequence[Output], unread: Collection[int]
) -> list[Term]:
    """An output that reads a number which the ODE loses is refused, or left out if nothing reads it."""
    kept = []
    for term in terms:
        if term.target not in rows.outputs or not any(lost_number(value) is not None for value in term.value):
            kept.append(term)
        elif (index := rows.outputs.index(term.target)) not in unread:
            output = outputs[index]
            reader = f'the measure of "{output.name}"' + (" among some people" if output.among else "")
            require_followed(space.traced, term.value.constant * term.value.changing, reader)
    return kept


def _packed(terms: Sequence[Term], program: Program) -> TermTable:
    """Terms that differ only in their constant are one entry. Going by source keeps additions independent."""
    merged: dict[tuple[int, int, Quantity], list[tuple[int, int]]] = {}
    for term in sorted(terms, key=lambda term: term.source):
        addend = (program.slot(term.value.constant), term.sign)
        merged.setdefault((term.target, term.source, term.value.changing), []).append(addend)
    coefficients = Slots()
    entries = [
        (target, source, program.slot(factor), coefficients(tuple(addends)))
        for (target, source, factor), addends in merged.items()
    ]
    addends = [(index, slot, sign) for index, each in enumerate(coefficients.values) for slot, sign in each]
    return TermTable(
        entries=np.array(entries, ENTRY),
        addends=np.array(addends, ADDEND),
        coefficients=len(coefficients),
        by_age=np.array([varies(factor) & BAND for _, _, factor in merged], bool),
    )


def _can_jump(values: Sequence[Quantity]) -> bool:
    """Whether any changes at a stroke, on a birthday or a date."""
    return any(each.op in ("band", *COMPARISONS) and each.varies & (BAND | TIME) for each in walk(values))
