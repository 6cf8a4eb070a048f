"""What effects do with groups, as the tracer keeps it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple, cast

from microsim.errors import ModelError, defined_at
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import Quantity
from microsim.parameters.distributions import Distribution
from microsim.parameters.values import Values
from microsim.people.groups import Join, NewGroup, OwnGroup, Visit
from microsim.stages.readings import Matching, conditions
from microsim.stages.setup import Setup, checked_amount
from microsim.tracing.chance import Chance, Person
from microsim.tracing.other import Other, Possible, SecondPerson, identity_of, takes_other
from microsim.tracing.replay import TracedCall
from microsim.tracing.tracer import Finish, Tracer

LEAVE, FOUND, JOIN, INHERIT = range(4)
"""Being in no group, in a new one, in that of someone who meets a test, and in one's parent's."""


class Move(NamedTuple):
    group: str
    kind: int
    test: int = 0
    """Of a join: its place among the `tests`."""


class Call(NamedTuple):
    """A visit."""

    group: str
    tree: int
    """Its place among the `trees`."""
    after: Quantity


@dataclass
class GroupEffects:
    """The trees of visits and the tests of joins that effects have returned. Each may read a second person."""

    setup: Setup
    finish: Finish
    """Of an effect."""
    trees: list[object] = field(default_factory=list)
    tests: list[object] = field(default_factory=list)
    visits: Slots[tuple[str, int]] = field(default_factory=Slots)
    """Each route and tree that simulated people use. A visit keeps its number from one stage to the next."""
    _places: dict[Hashable, int] = field(default_factory=dict)
    _tracers: dict[Hashable, Tracer] = field(default_factory=dict)

    def move(self, group: str, value: object, *, of_child: bool = False) -> Move:
        if value is None or isinstance(value, NewGroup):
            return Move(group, LEAVE if value is None else FOUND)
        if isinstance(value, Join):
            self.setup.require_valid(conditions(value.test))
            return Move(group, JOIN, self._place(self.tests, value.test))
        if of_child and isinstance(value, OwnGroup) and value == OwnGroup(group, self.setup.attributes.read_view):
            return Move(group, INHERIT)
        others = f"person.{group}" if of_child else "Visit(tree)"
        raise ModelError(f"{group} is a group, so it takes Join(test), NewGroup(), None or {others}, and not {value!r}")

    def moves_of_new_person(self, given: Mapping[str, object], *, of_child: bool = False) -> tuple[Move, ...]:
        for group in self.setup.attributes.groups:
            if group not in given:
                parents = f", person.{group} for the parent's" * of_child
                place = 'in "newborn"' if of_child else "in Births and in each Arrival"
                raise ModelError(f'a new person needs a "{group}" {place}: Join(test), NewGroup(){parents}, or None')
        return tuple(self.move(group, given[group], of_child=of_child) for group in self.setup.attributes.groups)

    def call(self, group: str, visit: Visit, walk: TracedCall) -> Call:
        if not isinstance(visit.tree, Mapping) and not callable(visit.tree):
            raise ModelError(f"a Visit needs an effect, which is a dict or a tree, and not {visit.tree!r}")
        if isinstance(visit.after, Distribution):
            raise ModelError('for each visit to have a wait of its own, draw one: after=chance.draw("delay", ...)')
        after = walk.findings.p[visit.after] if isinstance(visit.after, str) else visit.after
        return Call(
            group,
            self._place(self.trees, visit.tree),
            walk.guarded(after, 0, inf, f"the wait before a visit to {group}"),
        )

    def _place(self, known: list[object], declared: object) -> int:
        key = (id(known), identity_of(declared))
        if key not in self._places:
            self._places[key] = len(known)
            known.append(declared)
        return self._places[key]

    def tree_tracer(self, index: int, possible: Possible) -> Tracer:
        declared = self.trees[index]
        reads_other = takes_other(declared, 3)

        def tree(person: Person, p: Values, chance: Chance) -> object:
            if not callable(declared):
                return declared
            return declared(person, p, chance, *[self._other(person, possible)] * reads_other)

        key = ("tree", index, tuple(possible.values()) if reads_other else ())
        label = f"the visit {defined_at(declared)}" if callable(declared) else f"the visit {declared!r}"
        return self._tracer(key, label, tree, self.finish, declared)

    def test_tracer(self, declared: object, possible: Possible) -> Tracer[Quantity]:
        """Of a join, or of a guardian. Its traces give a weight from 0 to 1."""
        reads_other = takes_other(declared, 2)
        label = f"the test of whom to join {defined_at(declared)}" if callable(declared) else "the test of whom to join"

        def test(person: Person, p: Values, _: Chance) -> object:
            if callable(declared):
                return declared(person, p, *[self._other(person, possible)] * reads_other)
            return all(
                person[x.attribute] in x.levels for x in conditions(cast(Mapping, declared)) if isinstance(x, Matching)
            )

        def weight(returned: object, walk: TracedCall) -> Quantity:
            return walk.guarded(checked_amount(label, returned, walk), 0, 1, label)

        key = ("test", identity_of(declared), tuple(possible.values()) if reads_other else ())
        return self._tracer(key, label, test, weight, declared)

    def _other(self, person: Person, possible: Possible) -> Other:
        return Other(cast(SecondPerson, person), self.setup.attributes, possible)

    def _tracer(self, key: Hashable, label: str, function: Callable, finish: Finish, declared: object) -> Tracer:
        if key not in self._tracers:
            self._tracers[key] = self.setup.tracer(label, function, finish, [declared])
        return self._tracers[key]
