"""Walking a trace that does arithmetic on people's own numbers, with NumPy, a block of people at a time.

Each fork divides the people who reach it, and evaluates its bounds and guards for those people alone. A chance compares
the same 31 bits as in the kernels, so a person has the same luck whichever way their tree is walked.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, NamedTuple

import numpy as np

from microsim.arrays import Array, Columns
from microsim.expressions.by_person import ByPerson, Constants
from microsim.expressions.guards import Guard
from microsim.expressions.symbols import NUMBER, OPERATIONS, QUANTILES, Expr, Limits, Quantity, leaves, varies
from microsim.people.attributes import Attributes, Number
from microsim.randomness import COARSE, mix, streams, uniforms
from microsim.tracing.forks import Fork, Leaf, Result, Trace, TreeNode

BLOCK = 2**15


def is_personal(trace: Trace) -> bool:
    """Whether a trace needs more of people's numbers than their bands."""
    return any(varies(value) & NUMBER for value in trace.values) or any(leaf.numbers for leaf in trace.leaves)


def chance_names(trace: Trace) -> set[str]:
    """The name of every random number that a trace uses."""
    return {fork.name for fork in trace.forks} | {each.data for each in leaves(trace.values, "uniform")}


class Draw(NamedTuple):
    """What is the same for everyone in one draw."""

    number: int
    constants: Mapping[Expr, float]
    streams: Mapping[str, np.uint64]


class DrawTables:
    """Gives the draws of a batch as some traces, and any further `values`, need them."""

    def __init__(self, traces: Sequence[Trace], values: Iterable[Quantity] = ()) -> None:
        self._constants = Constants([*(value for trace in traces for value in trace.values), *values])
        self._names = sorted({name for trace in traces for name in chance_names(trace)})

    def __call__(self, seed: int, draws: Array, columns: Columns, prefix: str = "") -> list[Draw]:
        constants = self._constants(columns, len(draws))
        by_name = streams(seed, draws, [prefix + name for name in self._names])
        return [
            Draw(number, {part: found[row] for part, found in constants.items()}, dict(zip(self._names, by_name[row])))
            for row, number in enumerate(draws)
        ]


@dataclass
class Block:
    """Some people in one draw. Wherever `who` is asked for, it holds positions among them."""

    draw: Draw
    keys: Array
    numbers: Mapping[str, Array]
    _quantiles: dict[Expr, Array] = field(default_factory=dict)

    def values(self, who: Array) -> ByPerson:
        return ByPerson(partial(self._given, who))

    def uniforms(self, name: str, who: Array) -> Array:
        return uniforms(self.draw.streams[name], self.keys[who])

    def luck(self, name: str, who: Array) -> Array:
        """The number that a chance compares with its probability."""
        return (mix(self.keys[who] + self.draw.streams[name]) >> np.uint64(33)) / COARSE

    def _given(self, who: Array, each: Expr) -> Array | float | None:
        if each.op == "number":
            return self.numbers[each.data][who]
        if each.op == "uniform":
            return self.uniforms(each.data, who)
        if each.op in QUANTILES and each.varies & NUMBER:
            return self._quantile(who, each)
        return self.draw.constants.get(each)

    def _quantile(self, who: Array, each: Expr) -> Array:
        """One costs as much as a hundred other operations, so it is kept for later forks and other arms."""
        if each not in self._quantiles:
            self._quantiles[each] = np.full(len(self.keys), np.nan)
        kept = self._quantiles[each]
        new = who[np.isnan(kept[who])]
        if len(new):
            values = self.values(new)
            kept[new] = OPERATIONS[each.op](*map(values, each.args))
        return kept[who]


def guards_by_node(
    trace: Trace, attributes: Attributes | None = None, limits: Iterable[tuple[str, Limits]] = ()
) -> dict[TreeNode, list[Guard]]:
    """What must hold for the people who reach each node.

    That is the personal guards, and that a leaf's numbers lie in their ranges and in the `limits` of any tables.
    """
    found: dict[TreeNode, list[Guard]] = {}
    for guard in dict.fromkeys(guard for guard in trace.guards if varies(guard.value) & NUMBER):
        found.setdefault(_node_after(trace.root, guard.branches), []).append(guard)
    limits = sorted(limits)
    for leaf in trace.leaves:
        for name, value in leaf.numbers:
            kind: Number = attributes.kinds[name] if attributes else Number()
            guards = found.setdefault(leaf, [])
            guards.append(Guard(value, kind.low, kind.high, f"in the sampling of people, {name}"))
            for low, high, table in (covered for number, covered in limits if number == name):
                guards.append(Guard(value, low, high, f"{name}, which is looked up in {table},"))
    return found


def _node_after(at: TreeNode, branches: Sequence[int]) -> TreeNode:
    """The next leaf or real choice, by when any numbers on the way have been drawn."""
    left = list(reversed(branches))
    while isinstance(at, Fork) and (left or len(at.children) == 1):
        at = at.children[left.pop() if len(at.children) > 1 else 0]
    return at


class Arrival(NamedTuple, Generic[Result]):
    """The people who end at one leaf."""

    leaf: Leaf[Result]
    who: Array
    values: ByPerson


class PersonalWalk(Generic[Result]):
    """One trace, ready to take people through it. A sampling trace fills in the block's numbers."""

    def __init__(
        self, trace: Trace[Result], attributes: Attributes | None = None, limits: Iterable[tuple[str, Limits]] = ()
    ) -> None:
        self._root = trace.root
        self._guards = guards_by_node(trace, attributes, limits)

    def __call__(self, block: Block, who: Array) -> Iterator[Arrival[Result]]:
        waiting = [(self._root, who)]
        while waiting:
            at, who = waiting.pop()
            if not len(who):
                continue
            values = block.values(who)
            for guard in self._guards.get(at, ()):
                _check(guard, np.ravel(values(guard.value)), block.draw)
            if isinstance(at, Leaf):
                for name, value in at.numbers:
                    block.numbers[name][who] = values(value)
                yield Arrival(at, who, values)
            else:
                waiting += zip(at.children, _divided(at, block, who, values))


def _check(guard: Guard, found: Array, draw: Draw) -> None:
    holds = np.asarray(guard.holds(found))
    if not holds.all():
        raise guard.error(found[holds.argmin()], f" for someone in draw {draw.number}")


def _divided(fork: Fork, block: Block, who: Array, values: ByPerson) -> list[Array]:
    """The people of each branch."""
    if fork.histogram:
        block.numbers[fork.name][who] = fork.histogram.quantiles(block.uniforms(fork.name, who))
        return [who]
    luck = np.zeros(len(who)) if fork.kind == "condition" else block.luck(fork.name, who)
    left = np.ones(len(who), bool)
    branches = []
    for bound in fork.bounds:
        passes = left & (luck < values(bound))
        branches.append(who.compress(passes))
        left ^= passes
    return [*branches, who.compress(left)]
