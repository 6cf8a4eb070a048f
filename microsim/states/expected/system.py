"""Deriving the ODE. Given the time and the population's sums it is linear: each term adds to one row from one column.

The rows are the states, a hub for each state space through which deaths flow back as births, a row of people yet to be
born, and the outputs. A second state space replays the first: it feels the first one's sums, and only it is measured.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, int_table
from microsim.errors import ModelError
from microsim.expressions.algebra import CLOCK, Product, factored
from microsim.expressions.evaluation import Cells, Slots
from microsim.expressions.functions import maximum, where
from microsim.expressions.symbols import (
    BAND,
    COMPARISONS,
    TIME,
    Expr,
    Quantity,
    is_constant,
    leaves,
    node,
    varies,
    walk,
)
from microsim.expressions.timing import may_change_just_after
from microsim.states.measurements import Output, OutputWeights
from microsim.states.program import Code, Program
from microsim.states.state_space import StateSpace
from microsim.states.timeline import age_limits
from microsim.states.traced_model import AGE
from microsim.tracing.forks import Conditions, Leaf, Path, Trace

Term = tuple[int, int, Product, int]
"""Row, column, value and sign."""


class Terms(NamedTuple):
    entries: Array  # row, column, slot of the changing factor, constant
    parts: Array  # constant, slot of a value that adds to it, sign
    constants: int
    aged: Array  # by entry, whether its changing factor differs by age


class OdeTerms(NamedTuple):
    code: Code
    flows: Terms
    refills: Terms  # from the hubs, whose inflow is their value
    pulses: Terms  # what happens at an instant
    gathers: Terms  # the outputs' terms that have no changing factor, and so need only the state's integral
    members: Array  # sum, row, slot of the weight
    living: int  # the first state space's states, which the sums are means over
    unborn: int  # The outputs follow this row.
    sums: int
    repeats: bool  # whether pulses can do anything after the start
    just_after: bool  # whether pulses can do more just after an instant than at it
    age_limits: Array


class System:
    def __init__(
        self, spaces: Sequence[StateSpace], outputs: Sequence[Output], *, dynamics: bool = True, frozen: bool = False
    ) -> None:
        """Without `dynamics` only the outputs have terms, which is enough to read them at an instant.

        If time is `frozen`, as in a steady state, no curve rises past anyone's propensity.
        """
        traced = spaces[0].traced
        self.offsets = [0, *accumulate(len(space.states) for space in spaces)]
        self.unborn = self.offsets[-1] + len(spaces)
        self.size = self.unborn + 1 + len(outputs)
        flows: list[Term] = []
        pulses: list[Term] = []
        for index, space in enumerate(spaces):
            output_weights = OutputWeights(space, outputs if index == len(spaces) - 1 else ())
            derivation = _TermBuilder(output_weights, self.offsets[index], self.offsets[-1] + index, self.unborn)
            derivation.derive(flows, pulses, frozen=frozen)
        weights = [value for *_, weight in output_weights.stocks() for value in weight]
        self.weights_can_jump = any(
            each.op in ("band", *COMPARISONS) and each.varies & (BAND | TIME) for each in walk(weights)
        )
        if not dynamics:
            flows = [term for term in flows if term[0] > self.unborn or self.offsets[-1] <= term[0] < self.unborn]
            pulses = []
        guards = [guard for space in spaces for guard in space.guards] if dynamics else []
        values = list(dict.fromkeys(value for term in (*flows, *pulses) for value in term[2]))
        self.sums = sorted(leaf.data for leaf in leaves([*values, *(guard.value for guard in guards)], "sum"))
        members = [(at, *member) for at, name in enumerate(self.sums) for member in spaces[0].members[name].items()]
        values += [weight for *_, weight in members]
        self.cells = Cells([*values, *(guard.value for guard in guards)])
        at_instants = {value for space in spaces for value in space.guarded_at_instants}
        self.program = Program(values, self.sums, guards, self.cells, at_instants)
        self.values, self.age_edges = values, self.cells.edges.get(AGE, np.empty(0))
        kinds: dict[str, list[Term]] = {"flows": [], "refills": [], "gathers": []}
        for term in flows:
            gathered = term[0] > self.unborn and is_constant(term[2].changing, 1)
            kinds[
                "refills" if self.offsets[-1] <= term[1] < self.unborn else "gathers" if gathered else "flows"
            ].append(term)
        self.tables = OdeTerms(
            self.program.code,
            self._terms(kinds["flows"]),
            self._terms(kinds["refills"]),
            self._terms(pulses),
            self._terms(kinds["gathers"]),
            int_table([(at, row, self.program.slot(weight)) for at, row, weight in members], 3).astype(np.uint32),
            self.offsets[1],
            self.unborn,
            len(self.sums),
            any(any(space.watched) for space in spaces) or (traced.aged and bool(traced.birth_rate)),
            may_change_just_after(value for term in pulses for value in term[2]),
            age_limits(self.cells, self.age_edges),
        )

    def _terms(self, terms: Sequence[Term]) -> Terms:
        """Terms that differ only in their constant are one entry. Going by column keeps additions independent."""
        merged: dict[tuple[int, int, Quantity], list[tuple[int, int]]] = {}
        constants, slot = Slots(), self.program.slot
        for row, column, value, sign in sorted(terms, key=lambda term: term[1]):
            merged.setdefault((row, column, value.changing), []).append((slot(value.constant), sign))
        entries = [(row, column, slot(x), constants(tuple(parts))) for (row, column, x), parts in merged.items()]
        parts = [(index, *part) for index, each in enumerate(constants.values) for part in each]
        aged = np.array([varies(changing) & BAND for *_, changing in merged], bool)
        return Terms(int_table(entries, 4).astype(np.uint32), int_table(parts, 3), len(constants), aged)


class _TermBuilder:
    """One state space's terms."""

    def __init__(self, output_weights: OutputWeights, offset: int, hub: int, unborn: int) -> None:
        self.output_weights, self.space, self.offset, self.hub, self.unborn = (
            output_weights,
            output_weights.space,
            offset,
            hub,
            unborn,
        )
        self.terms: list[Term] = []
        self._paths: dict[Trace, list[tuple[Product, Path]]] = {}
        self._pulsing = False

    def derive(self, flows: list[Term], pulses: list[Term], *, frozen: bool) -> None:
        space, traced = self.space, self.space.traced
        if traced.aged and traced.replaces and not space.applied:
            raise ModelError(
                "with exact ages, the expected engine needs births at a rate, not ones that replace deaths"
            )
        forces = {
            i: node("sum", (), each.name) for i, each in enumerate(traced.events) if each.name in traced.infections
        }
        self.terms = flows
        for state, effects in enumerate(space.effects):
            for event, effect in effects.items():
                rate = forces[event] if event in forces else space.simplified(space.rates[state][event])
                self._leave(state, factored(rate), effect, again=True)
            for name, passed in () if frozen else space.flips[state].items():
                if name in space.curves and not is_constant(rate := _passing_rate(space.curves[name]), 0):
                    self.terms.append((self.offset + state, self.offset + state, factored(rate), -1))
                    self._arrive(self.offset + state, factored(rate), passed, frozenset())
        flows += [
            (self.unborn + 1 + out, self.offset + state, weight, 1)
            for out, state, weight in self.output_weights.stocks()
        ]
        self.terms = pulses if traced.aged else flows
        if space.birth_rate is None:
            self._be_born(self.hub, Product(1.0))
        else:
            self._be_born(self.unborn, factored(space.birth_rate))
        self.terms, self._pulsing = pulses, True
        for state, instant in enumerate(space.instant):
            if instant:
                self._leave(state, Product(1.0), instant, again=False)

    def paths(self, trace: Trace) -> list[tuple[Product, Path]]:
        if trace not in self._paths:
            self._paths[trace] = [(factored(path.weight), path) for path in self.space.paths(trace)]
        return self._paths[trace]

    def _be_born(self, column: int, flow: Product) -> None:
        for weight, path in self.paths(self.space.newborn) if self.space.newborn else ():
            self._arrive(column, flow.times(weight), self.space.index[path.leaf.result], frozenset())

    def _leave(self, state: int, rate: Product, trace: Trace, *, again: bool) -> None:
        column, before = self.offset + state, self.space.states[state]
        for weight, path in self.paths(trace):
            change = path.leaf.result
            stays = not change.dies and not change.trigger and self.space.successor(before, path.leaf) == before
            if not stays:
                self.terms.append((column, column, rate.times(weight), -1))
            if change.tallies or not stays:
                self._take(column, rate.times(weight), state, path.leaf, path.conditions, again, stays)

    def _take(
        self, column: int, flow: Product, state: int, leaf: Leaf, found: Conditions, again: bool, stays: bool = False
    ) -> None:
        """Tally a leaf and send its people on: through the triggers `again`, if anything has happened to them."""
        space, change = self.space, leaf.result
        for output, amount in self.output_weights.events(state, change.tallies):
            self.terms.append((self.unborn + 1 + output, column, flow.times(amount), 1))
        if change.dies and space.traced.replaces:
            if self._pulsing:  # The hub passes on only what flows.
                self._be_born(column, flow)
            else:
                self.terms.append((self.hub, column, flow, 1))
        elif not stays and not change.dies:
            after = space.index[space.successor(space.states[state], leaf)]
            if again or change.trigger:
                self._arrive(column, flow, after, found)
            else:
                self.terms.append((self.offset + after, column, flow, 1))

    def _arrive(self, column: int, flow: Product, state: int, found: Conditions) -> None:
        instant = self.space.instant[state]
        if instant is None:
            self.terms.append((self.offset + state, column, flow, 1))
            return
        for weight, path in self.paths(instant):
            if path.fits(found):
                self._take(column, flow.times(weight), state, path.leaf, found | path.conditions, False)


def _passing_rate(curve: Expr) -> Quantity:
    """How fast a rising curve passes the propensities that still lie above it."""
    times, values = curve.data
    slope = sum(
        where((start <= CLOCK) & (end > CLOCK), (high - low) / maximum(end - start, 1e-9), 0.0)
        for (start, end), (low, high) in zip(pairwise(times), pairwise(values))
    )
    return slope / maximum(1 - curve, 1e-6)
