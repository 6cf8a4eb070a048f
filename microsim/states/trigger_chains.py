"""Following people from one trigger to the next, as they pass through several in one instant."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from microsim.errors import ModelError
from microsim.expressions.guards import Guard
from microsim.expressions.symbols import Expr, is_constant
from microsim.people.attributes import State
from microsim.states.exact_age import at_birth
from microsim.states.path_effects import successor
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Conditions, Trace, TreePath

NOTHING_KNOWN: Conditions = frozenset()


class _Visit(NamedTuple):
    """Someone who has come to a state. With exact ages, fewer triggers can hold for a newborn than for others."""

    state: int
    is_newborn: bool


@dataclass(frozen=True, eq=False)
class TriggerChains:
    """It is made of a state space's parts, once all the states are found."""

    traced: TracedModel
    states: Sequence[State]
    index: Mapping[State, int]
    instant: Sequence[Trace | None]
    paths: Callable[[Trace | None], Iterator[TreePath]]
    guards: dict[Guard, None] = field(default_factory=dict)
    """That no newborn takes one of the paths which `paths_at_birth` left out on trust."""

    def paths_at_birth(self, trace: Trace | None) -> Iterator[TreePath]:
        """The paths of the triggers that someone of age 0 can take.

        A trigger that brings a birth at an uncertain age is taken not to hold yet, or the chain would have no end.
        """
        for path in self.paths(trace):
            weight = at_birth(path.weight)
            effect = path.leaf.result
            brings_birth = effect.newborn or (effect.dies and self.traced.replaces)
            if brings_birth and isinstance(weight, Expr) and weight is not path.weight:
                label = f'the chance that the trigger "{effect.trigger}", which brings a birth, fires at birth'
                self.guards[Guard(weight, 0, 0, label)] = None
            elif not is_constant(weight, 0):
                yield path._replace(weight=weight)

    def require_end(self, newborns: Iterable[int], children: Iterable[int]) -> None:
        """The `newborns` are the states of the model's `Births`, and the `children` those that effects give."""
        aged = self.traced.aged
        for at in newborns:
            self._follow(_Visit(at, aged), (), NOTHING_KNOWN, is_replacement=self.traced.replaces)
        others = [*(_Visit(at, aged) for at in children), *(_Visit(at, False) for at in range(len(self.states)))]
        for visit in others:
            self._follow(visit, (), NOTHING_KNOWN, is_replacement=False)

    def _follow(self, visit: _Visit, passed: tuple[_Visit, ...], known: Conditions, *, is_replacement: bool) -> None:
        passed = (*passed, visit)
        for path in (self.paths_at_birth if visit.is_newborn else self.paths)(self.instant[visit.state]):
            effect = path.leaf.result
            if not effect.trigger or not path.fits(known):
                continue
            if effect.dies and is_replacement:
                raise ModelError(
                    f'the trigger "{effect.trigger}" can kill a newborn, and births replace deaths. Use an Event'
                )
            onward = []
            if not effect.dies:
                after = self.index[successor(self.states[visit.state], path.leaf)]
                onward.append((_Visit(after, visit.is_newborn), known | path.conditions))
            if effect.newborn:
                onward.append((_Visit(self.index[effect.newborn.state], self.traced.aged), NOTHING_KNOWN))
            for later, found in onward:
                if later in passed:
                    raise ModelError(
                        f'the trigger "{effect.trigger}" would fire for ever: after its effect, `when` still '
                        f"holds for {self.traced.attributes.describe(self.states[later.state])}"
                    )
                self._follow(later, passed, found, is_replacement=is_replacement)

    def set_off(self, trees: Iterable[tuple[int, Trace | None]], newborns: Sequence[int]) -> list[TreePath]:
        """The paths of some trees, each taken in a state, and of all the triggers that can follow in that instant."""
        found = []
        queue = list(trees)
        seen: set[int] = set()
        for at, trace in queue:
            for path in self.paths(trace):
                found.append(path)
                for later in set(self._leads_to(at, path, newborns)) - seen:
                    seen.add(later)
                    queue.append((later, self.instant[later]))
        return found

    def reached_from(self, starts: Iterable[int]) -> list[int]:
        """Some states, and all that triggers can lead to from them."""
        reached = list(starts)
        for at in reached:
            for path in self.paths(self.instant[at]):
                reached += set(self._leads_to(at, path)).difference(reached)
        return reached

    def _leads_to(self, at: int, path: TreePath, newborns: Sequence[int] = ()) -> Iterator[int]:
        """The states that a path puts anyone into: its person or the `newborns` who replace them, and any child."""
        effect = path.leaf.result
        if not effect.dies:
            yield self.index[successor(self.states[at], path.leaf)]
        elif self.traced.replaces:
            yield from newborns
        if effect.newborn:
            yield self.index[effect.newborn.state]
