"""Checking each trace against its function.

A symbol in a set, a cached helper, a caught refusal or a random number of the function's own all give a trace that the
function does not mean. None is looked for. The function is called again with plain values, along each of its paths, and
must meet the same chances, with the same probabilities, and return the same.
"""

import dis
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import cycle
from math import ceil
from types import CodeType

import numpy as np

from microsim.arrays import Array
from microsim.errors import LocatedError, ModelError, named, unknown
from microsim.expressions.plain import Points, scattered
from microsim.expressions.symbols import Expr, Quantity, node
from microsim.parameters.values import Scope, Values
from microsim.people.attributes import Attributes
from microsim.tracing.chance import NO_OTHERWISE, propensity_range
from microsim.tracing.forks import Fork, Histogram, Leaf, Node, Trace
from microsim.tracing.own_randomness import draws_random_numbers
from microsim.tracing.plain_call import DifferenceError, Examiner, NoComparisonError, PlainCall, PlainValues
from microsim.tracing.probes import OwnNumber, for_attribute, for_choice
from microsim.tracing.tracer import TraceOrigin, Tracer

FEWEST_CALLS, MOST_PATHS = 32, 600
"""How often a function is called at least; and beyond how many paths, in all its traces, only a share is followed."""
_CALLS_OF_A_FORMULA = 6
_SWEEPS = 24
"""If a number is looked for in a set, all its values are tried, with this many combinations of everything else."""

Branches = Mapping[Fork, int]
"""The branch that a path takes at each of its forks."""


@dataclass(frozen=True)
class Formula:
    """A function that gives numbers and has no chances, such as an outcome, with what it returned for symbols.

    `call` takes `p`, and a function that turns a symbol into its plain value.
    """

    label: str
    source: object
    scope: Scope
    call: Callable[[Values, Callable[[Quantity], float]], object]
    returned: object


def check_formulas(formulas: Sequence[Formula], points: Points) -> list[str]:
    """Refuse a fault, and give notes on what is only doubtful."""
    notes = []
    for index, formula in enumerate(formulas):

        def call(values: PlainValues, formula: Formula = formula) -> None:
            values.compare("its result", formula.call(values.p(formula.scope), values.number), formula.returned)

        spread = [0, *range(index * _CALLS_OF_A_FORMULA + 1, (index + 1) * _CALLS_OF_A_FORMULA)]
        notes += _check(formula.label, [formula.source], [(call, point % len(points)) for point in spread], points)
    return notes


def check_tracer(tracer: Tracer, points: Points) -> list[str]:
    """Follow the paths. Then try every point, shared out among the traces that read a number or the time."""
    if not tracer.sources or not tracer.origins:
        return []
    calls: list[tuple[PlainCall, int]] = []
    by_kind: dict[tuple[bool, bool], list[PlainCall]] = {}
    stride = ceil(sum(len(trace.leaves) for trace in tracer.origins) / MOST_PATHS)
    for index, (trace, origin) in enumerate(tracer.origins.items()):
        paths = list(_paths(trace.root, {}, np.ones(len(points), bool), points))
        first = index % min(stride, len(paths) or 1)  # so that traces which are alike have different paths followed
        for branches, possible in paths[first::stride]:
            call = partial(_follow, tracer, trace, origin, branches)
            chosen = np.flatnonzero(possible)
            calls.append((call, int(chosen[len(calls) % len(chosen)])))
            by_kind.setdefault(_kind(tracer.attributes, trace, origin), []).append(call)
    for (reads_continuum, _), alike in by_kind.items():
        calls += zip(cycle(alike), range(len(points) if reads_continuum else FEWEST_CALLS))

    def call_a_few() -> None:
        for call, point in calls[:: ceil(len(calls) / 4) or 1]:
            Examiner().fault(call, points, point)

    if draws_random_numbers(call_a_few, tracer.sources):
        problem = "it draws random numbers of its own. All randomness must come from chance(name, ...)"
        raise LocatedError(f"{tracer.label}, in {named(tracer.sources)}: {problem}")
    return _check(tracer.label, tracer.sources, calls, points)


def _kind(attributes: Attributes, trace: Trace, origin: TraceOrigin) -> tuple[bool, bool]:
    """Whether a trace read a number or the time, and whether it holds no symbol, as when it only looked in a set."""
    reads_number = any(attributes.names[index] in attributes.numbers for index in origin.read)
    draws_number = any(fork.histogram for fork in trace.forks)
    return reads_number or draws_number or "time" in trace.reads, not trace.guards


def _check(label: str, sources: Sequence[object], calls: Sequence[tuple[PlainCall, int]], points: Points) -> list[str]:
    examiner = Examiner()

    def examine(call: PlainCall, at: Points, point: int) -> None:
        if fault := examiner.fault(call, at, point):
            raise LocatedError(f"{label}, in {named(sources)}: {fault}")

    for call, point in calls:
        examine(call, points, point)
    for name, hashing in [(name, list(each)) for name, each in examiner.hashed.items()]:
        for call, point in hashing[:: ceil(len(hashing) / _SWEEPS)]:
            varied = points.varying(name, point, examiner.constants)
            for value in range(len(varied)):
                examine(call, varied, value)
    return [f"In {named(sources)}, {doubt}." for doubt in examiner.doubts]


def _paths(at: Node, taken: Branches, possible: Array, points: Points) -> Iterator[tuple[Branches, Array]]:
    """Each path that someone can take at one of the points, with the points at which they can."""
    if isinstance(at, Leaf):
        yield taken, possible
        return
    for index, (weight, child) in enumerate(zip(at.weights, at.children)):
        still = possible & (points(weight) > 0) if isinstance(weight, Expr) else possible
        if still.any():
            yield from _paths(child, {**taken, at: index}, still, points)


def _follow(tracer: Tracer, trace: Trace, origin: TraceOrigin, branches: Branches, values: PlainValues) -> None:
    person = _PlainPerson(tracer.attributes, trace, origin, values)
    chance = _PlainChance(trace.root, branches, person, values)
    returned = tracer.function(person, values.p(origin.scope), chance)  # type: ignore[arg-type]
    end = chance.next_chance()
    if isinstance(end, Fork):
        raise DifferenceError(f'it does not come to the chance "{end.name}"')
    values.compare("its result", returned, origin.returned[end])


class _PlainPerson:
    def __init__(self, attributes: Attributes, trace: Trace, origin: TraceOrigin, values: PlainValues) -> None:
        self._attributes, self._trace, self._state, self._values = attributes, trace, origin.state, values
        self._read = origin.read

    def __getattr__(self, name: str) -> object:
        attributes, values = self._attributes, self._values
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
        if name in attributes.propensities:
            values.read[name] = level = self._propensity(name, value)
            return OwnNumber.of(level, name, values.slips) if values.slips else level
        values.read[name] = value
        return for_attribute(value, name, attributes.levels[name], values.slips) if values.slips else value

    __getitem__ = __getattr__

    def _propensity(self, name: str, known: Sequence[tuple[Quantity | str, bool]]) -> float:
        """A number that fits what earlier comparisons have revealed."""
        points, point = self._values.points, self._values.point
        ends = propensity_range(known, self._trace.curves.get(name, 0.5))
        low, high = (points.at(end, point) for end in ends)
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

    def __init__(self, root: Node, branches: Branches, person: _PlainPerson, values: PlainValues) -> None:
        self._at, self._branches, self._person, self._values = root, branches, person, values

    def __call__(self, name: str, probability: float) -> object:
        return self._shown(name, self._choose(name, {True: probability, False: 1 - probability}))

    def _shown(self, name: str, label: object) -> object:
        return for_choice(label, f'the chance "{name}"', self._values.slips) if self._values.slips else label

    def choose(self, name: str, branches: Mapping[object, float], otherwise: object = NO_OTHERWISE) -> object:
        rest = {} if otherwise is NO_OTHERWISE else {otherwise: 1 - sum(branches.values())}
        return self._shown(name, self._choose(name, {**branches, **rest}))

    def number(self, name: str, edges: Sequence[float], weights: Sequence[float] = (1.0,)) -> object:
        fork = self.next_chance()
        if not isinstance(fork, Fork) or fork.name != name:
            raise DifferenceError(f'it draws the number "{name}" where its trace does not')
        self._values.compare(f'an edge or weight of "{name}"', Histogram.of(edges, weights), fork.histogram)
        self._at = fork.children[0]
        return self._values.noted(name, node("number", (), name))

    def next_chance(self) -> Node:
        """Pass the forks that the point and the person decide."""
        traced, point = self._values.traced, self._values.point
        while isinstance(self._at, Fork) and self._at.kind in ("condition", "propensity"):
            level = self._person[self._at.name] if self._at.kind == "propensity" else 0.5
            below = level < traced.at(self._at.bounds[0], point)  # type: ignore[operator]
            self._at = self._at.children[0 if below else 1]
        return self._at

    def _choose(self, name: str, weights: Mapping[object, float]) -> object:
        possible = [label for label, weight in weights.items() if weight > 1e-15]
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


def check_words(tracers: Sequence[Tracer], attributes: Attributes) -> list[str]:
    """Refuse a word that no choice can give. Gives notes on the categories that were looked for and nobody has."""
    categories = {level for levels in attributes.levels.values() for level in levels}
    known = categories.union(*(tracer.branch_words.branches for tracer in tracers))
    for tracer in tracers:
        for stray in tracer.branch_words.strays.values():
            if stray.word not in known:
                problem = unknown(f"value of {stray.owner}", stray.word, stray.values)
                raise ModelError(f"{tracer.label}, in {stray.place}: {problem} A branch may have a probability of 0")
    return [*attributes.doubts] + [
        f'{stray.place} compares {stray.owner} with "{stray.word}", which nobody has. '
        f"People have: {', '.join(map(str, stray.values))}."
        for stray in attributes.strays.values()
    ]
