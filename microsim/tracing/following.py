"""Following one path of a trace with plain values: the `person` and the `chance` that a function is checked with."""

import dis
import sys
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from types import CodeType
from typing import cast

from microsim.expressions.plain import scattered
from microsim.expressions.symbols import node
from microsim.parameters.distributions import Distribution
from microsim.parameters.personal import drawn
from microsim.people.attributes import Attributes
from microsim.people.groups import OwnGroup, symbol_of
from microsim.tracing.chance import IMPOSSIBLE, NO_OTHERWISE, Chance, Person, propensity_range
from microsim.tracing.forks import Fork, Histogram, Revealed, Trace, TreeNode
from microsim.tracing.plain_call import DifferenceError, NoComparisonError, PlainValues
from microsim.tracing.probes import OwnNumber, for_attribute, for_choice
from microsim.tracing.tracer import TraceOrigin, Tracer

Branches = Mapping[Fork, int]
"""The branch that a path takes at each of its forks."""


def follow(tracer: Tracer, trace: Trace, origin: TraceOrigin, branches: Branches, values: PlainValues) -> None:
    """Call the function along one path, and raise `DifferenceError` where it departs from its trace."""
    person = _PlainPerson(tracer.attributes, trace, origin, values)
    chance = _PlainChance(trace.root, branches, person, values)
    returned = tracer.function(cast(Person, person), values.p(origin.scope), cast(Chance, chance))
    end = chance.next_chance()
    if isinstance(end, Fork):
        raise DifferenceError(f'it does not come to the chance "{end.name}"')
    values.compare("its result", returned, origin.returned[end])


class _PlainPerson:
    def __init__(self, attributes: Attributes, trace: Trace, origin: TraceOrigin, values: PlainValues) -> None:
        self._attributes = attributes
        self._trace = trace
        self._values = values
        self._state = origin.state
        self._read = origin.read

    def __getattr__(self, name: str) -> object:
        attributes = self._attributes
        values = self._values
        if name not in attributes.index:
            raise AttributeError(name)
        if attributes.index[name] not in self._read:
            raise DifferenceError(f"it reads {name}, which its trace never came to")
        value = self._state[attributes.index[name]]
        if (
            isinstance(value, str)
            and not _has_flags(attributes.levels[name])
            and _tests_identity(sys._getframe(1).f_code, name)
        ):
            raise DifferenceError(f'{name} is the word "{value}", which `is` takes for neither True nor False')
        if name in attributes.numbers:
            return values.noted(name, value)
        if name in attributes.groups:
            return OwnGroup(name, lambda view: cast(float, values.noted(view.name, symbol_of(view))))
        if name in attributes.propensities:
            values.read[name] = level = self._propensity(name, value)
            return OwnNumber.of(level, name, values.slips) if values.slips else level
        values.read[name] = value
        return for_attribute(value, name, attributes.levels[name], values.slips) if values.slips else value

    __getitem__ = __getattr__

    def _other_number(self, name: str) -> object:
        return self._values.noted(name, node("number", (), name))

    def _propensity(self, name: str, known: Revealed) -> float:
        """A number that fits what earlier comparisons have revealed."""
        point = self._values.point
        ends = propensity_range(known, self._trace.curves.get(name, 0.5))
        low, high = (self._values.points.at(end, point) for end in ends)
        if not low < high:
            raise NoComparisonError
        return low + (high - low) * float(scattered(name, point + 1)[point])


def _has_flags(levels: Sequence[object]) -> bool:
    return any(isinstance(level, bool) for level in levels)


@lru_cache(maxsize=1024)
def _tests_identity(code: CodeType, attribute: str) -> bool:
    """Whether some code holds `person.attribute is True`, which nothing can notice as it runs."""
    steps = list(dis.get_instructions(code))
    return any(
        read.argval == attribute and isinstance(flag.argval, bool) and test.opname == "IS_OP"
        for read, flag, test in zip(steps, steps[1:], steps[2:])
    )


class _PlainChance:
    """Goes down the traced tree in step with the function, along the given branches wherever they are possible."""

    def __init__(self, root: TreeNode, branches: Branches, person: _PlainPerson, values: PlainValues) -> None:
        self._at = root
        self._branches = branches
        self._person = person
        self._values = values

    def __call__(self, name: str, probability: float) -> object:
        return self._shown(name, self._choose(name, {True: probability, False: 1 - probability}))

    def _shown(self, name: str, label: object) -> object:
        return for_choice(label, f'the chance "{name}"', self._values.slips) if self._values.slips else label

    def choose(self, name: str, branches: Mapping[Hashable, float], otherwise: object = NO_OTHERWISE) -> object:
        rest = {} if otherwise is NO_OTHERWISE else {otherwise: 1 - sum(branches.values())}
        return self._shown(name, self._choose(name, {**branches, **rest}))

    def number(self, name: str, edges: Sequence[float], weights: Sequence[float] = (1.0,)) -> object:
        fork = self.next_chance()
        if not isinstance(fork, Fork) or fork.name != name:
            raise DifferenceError(f'it draws the number "{name}" where its trace does not')
        self._values.compare(f'an edge or weight of "{name}"', Histogram.of(edges, weights), fork.histogram)
        self._at = fork.children[0]
        return self._values.noted(name, node("number", (), name))

    def draw(self, name: str, distribution: Distribution) -> object:
        value = self._values.read[name] = drawn(distribution, self._values.number(node("uniform", (), name)))
        return value

    def next_chance(self) -> TreeNode:
        """Pass the forks that the point and the person decide."""
        while isinstance(self._at, Fork) and self._at.kind in ("condition", "propensity"):
            level = cast(float, self._person[self._at.name]) if self._at.kind == "propensity" else 0.5
            below = level < self._values.traced.at(self._at.bounds[0], self._values.point)
            self._at = self._at.children[0 if below else 1]
        return self._at

    def _choose(self, name: str, weights: Mapping[Hashable, float]) -> object:
        possible = [label for label, weight in weights.items() if weight > IMPOSSIBLE]
        fork = self.next_chance()
        if not isinstance(fork, Fork) or fork.name != name:  # A chance with one branch leaves no fork.
            if len(possible) > 1:
                raise DifferenceError(f'it comes to the chance "{name}" where its trace does not')
            return possible[0]
        traced = dict(zip(fork.labels, fork.weights))
        for label in {**weights, **traced}:
            what = f'the probability of "{name}"' if label is True else f'the probability of "{label}" in "{name}"'
            self._values.compare(what, weights.get(label, 0.0), traced.get(label, 0.0))
        label = fork.labels[self._branches.get(fork, 0)]
        if label not in possible:
            label = next(each for each in fork.labels if each in possible)
        self._at = fork.children[fork.labels.index(label)]
        self._values.read[name] = label
        return label
