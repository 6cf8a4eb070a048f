"""Checking each trace against its function.

A symbol in a set, a cached helper, a caught refusal or a random number of the function's own all give a trace that the
function does not mean. None is looked for. The function is called again with plain values, along each of its paths, and
must meet the same chances, with the same probabilities, and return the same.

This file chooses the paths and the values. `following.py` makes one call, `plain_call.py` judges it, and `probes.py`
holds the stand-ins that notice a slip such as comparing a flag with a word.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from math import ceil
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import LocatedError, ModelError, named, unknown
from microsim.expressions.plain import Points
from microsim.expressions.symbols import Expr, Quantity, leaves
from microsim.parameters.values import Scope, Values
from microsim.people.attributes import Attributes
from microsim.tracing.following import Branches, follow
from microsim.tracing.forks import Leaf, Trace, TreeNode
from microsim.tracing.own_randomness import draws_random_numbers
from microsim.tracing.plain_call import Examiner, PlainCall, PlainValues
from microsim.tracing.tracer import TraceOrigin, Tracer

FEWEST_CALLS = 32
MOST_PATHS = 600
"""Beyond this many paths, in all a function's traces, only a share is followed."""
_CALLS_OF_A_FORMULA = 6
_SWEEPS = 24
"""If a number is looked for in a set, all its values are tried, with this many combinations of everything else."""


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
    by_kind: dict[_TraceKind, list[PlainCall]] = {}
    stride = ceil(sum(len(trace.leaves) for trace in tracer.origins) / MOST_PATHS)
    for index, (trace, origin) in enumerate(tracer.origins.items()):
        paths = list(_paths(trace.root, {}, np.ones(len(points), bool), points))
        first = index % min(stride, len(paths) or 1)  # so that traces which are alike have different paths followed
        for branches, possible in paths[first::stride]:
            call = partial(follow, tracer, trace, origin, branches)
            chosen = np.flatnonzero(possible)
            calls.append((call, int(chosen[len(calls) % len(chosen)])))
            by_kind.setdefault(_TraceKind.of(tracer.attributes, trace, origin), []).append(call)
    for kind, alike in by_kind.items():
        calls += zip(cycle(alike), range(len(points) if kind.reads_number_or_time else FEWEST_CALLS))

    def call_a_few() -> None:
        for call, point in calls[:: ceil(len(calls) / 4) or 1]:
            Examiner().fault(call, points, point)

    if draws_random_numbers(call_a_few, tracer.sources):
        problem = "it draws random numbers of its own. All randomness must come from chance(name, ...)"
        raise LocatedError(f"{tracer.label}, in {named(tracer.sources)}: {problem}")
    return _check(tracer.label, tracer.sources, calls, points)


class _TraceKind(NamedTuple):
    reads_number_or_time: bool
    holds_no_symbol: bool
    """As when the function only looked for one in a set."""

    @classmethod
    def of(cls, attributes: Attributes, trace: Trace, origin: TraceOrigin) -> "_TraceKind":
        reads_number = any(
            attributes.names[index] in (*attributes.numbers, *attributes.groups) for index in origin.read
        )
        draws_number = any(fork.histogram for fork in trace.forks) or bool(leaves(trace.values, "uniform"))
        return cls(
            reads_number_or_time=reads_number or draws_number or "time" in trace.reads, holds_no_symbol=not trace.guards
        )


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


def _paths(at: TreeNode, taken: Branches, possible: Array, points: Points) -> Iterator[tuple[Branches, Array]]:
    """Each path that someone can take at one of the points, with the points at which they can."""
    if isinstance(at, Leaf):
        yield taken, possible
        return
    for index, (weight, child) in enumerate(zip(at.weights, at.children)):
        still = possible & (points(weight) > 0) if isinstance(weight, Expr) else possible
        if still.any():
            yield from _paths(child, {**taken, at: index}, still, points)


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
