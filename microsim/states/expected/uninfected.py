"""Telling, from a model's events alone, who is infected, and who its starters would be had they never been."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from microsim.expressions.algebra import substitute
from microsim.expressions.symbols import POPULATION, Expr, Quantity, is_constant, node
from microsim.parameters.values import Scope
from microsim.people.attributes import Attributes, State
from microsim.states.state_space import StateSpace
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Trace


class _Moves(NamedTuple):
    """From state to state."""

    by_contact: list[tuple[int, int]]  # those that come of contact with others
    otherwise: list[tuple[int, int]]  # those that happen to someone alone too


class Uninfected:
    """Someone is infected if they can come to transmit without another contact."""

    def __init__(self, traced: TracedModel, scope: Scope, starters: Sequence[State]) -> None:
        self._traced = traced
        self._starters = starters
        attributes = traced.attributes
        known = [*dict.fromkeys([*starters, attributes.default])]
        live = frozenset(traced.infections)
        space = StateSpace(traced, scope, known, live=live, holds_rounds=False)
        self._set_by_contact = _set_by_contact(space)
        known = [*dict.fromkeys([*known, *(other for state in starters for other in self._with_first_values(state))])]
        self._space = space = StateSpace(traced, scope, known, live=live, holds_rounds=False)
        self._by_contact, self._otherwise = _moves(space)
        # Those whom a contact can change, and none leads to, are uninfected even if infections are imported too.
        naive = {before for before, _ in self._by_contact} - {after for _, after in self._by_contact}
        naive &= set(range(len(known)))
        infectious = {at for name in traced.infections for at in space.members[name]}
        backward = [(after, before) for before, after in self._otherwise if before not in naive]
        self._infected = _reached(infectious, backward)
        self._susceptible = {before for before, after in self._by_contact if after in self._infected}
        self._susceptible |= {at for at, passing in enumerate(space.passing) if passing}  # A trigger moves them on.
        self._susceptible -= self._infected

    def __contains__(self, state: State) -> bool:
        return self._space.index.get(state) not in self._infected

    def at_first(self) -> dict[int, State]:
        """Each starter's state had they never been infected. Where that cannot be told, the infected are left out."""
        found = {}
        for index, state in enumerate(self._starters):
            before = self._before_infection(state)
            if before and state in self:
                described = self._traced.attributes.describe(state)
                self._traced.setup.notes.append(f"R0 takes those who start with {described} as never infected.")
            if before or state in self:
                found[index] = before or state
        return found

    def _before_infection(self, state: State) -> State | None:
        """The nearest susceptible state, if this one is infected or only an infection leads from there to it."""
        index = self._space.index
        for other in self._with_first_values(state):
            if index[other] in self._susceptible and (state not in self or self._is_after(index[state], index[other])):
                return other
        return None

    def _is_after(self, later: int, earlier: int) -> bool:
        infections = {after for before, after in self._by_contact if before == earlier} & self._infected
        return later in _reached(infections, self._otherwise) and later not in _reached({earlier}, self._otherwise)

    def _with_first_values(self, state: State) -> list[State]:
        """A state with one of the attributes that contacts set put back to its first category, then two, then three."""
        default = self._traced.attributes.default
        changes = [(index, default[index]) for index in self._set_by_contact if state[index] != default[index]]
        return [Attributes.changed(state, chosen) for count in (1, 2, 3) for chosen in combinations(changes, count)]


def _set_by_contact(space: StateSpace) -> list[int]:
    """The categorical attributes that a contact can change."""
    attributes = space.traced.attributes
    moves = [(space.states[before], space.states[after]) for before, after in _moves(space).by_contact]
    indices = [attributes.index[name] for name in attributes.levels]
    return [index for index in indices if any(before[index] != after[index] for before, after in moves)]


def _moves(space: StateSpace) -> _Moves:
    by_contact: list[tuple[int, int]] = []
    otherwise: list[tuple[int, int]] = []
    alone: dict[Expr, Quantity] = {node("sum", (), name): 0.0 for name in space.members if name != "alive"}
    for at, state in enumerate(space.states):
        causes: list[tuple[Quantity, Trace | None]] = [(1.0, space.instant[at])]
        for event, effect in space.effects[at].items():
            is_contact = space.traced.events[event].name in space.traced.infections
            causes.append((0.0 if is_contact else space.rates[at][event], effect))
        for rate, trace in causes:
            for path in (path for path in space.paths(trace) if not path.leaf.result.dies):
                moves = by_contact if is_constant(substitute(rate * path.weight, alone, POPULATION), 0) else otherwise
                moves.append((at, space.index[space.successor(state, path.leaf)]))
    return _Moves([(before, after) for before, after in by_contact if before != after], otherwise)


def _reached(starts: set[int], moves: Sequence[tuple[int, int]]) -> set[int]:
    reached = set(starts)
    while more := {after for before, after in moves if before in reached} - reached:
        reached |= more
    return reached
