"""Tracing the tree that makes a new person."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from microsim.errors import ModelError, unknown
from microsim.expressions.functions import Limits
from microsim.expressions.symbols import Expr, Quantity
from microsim.parameters.values import Scope, Values
from microsim.people.attributes import Attributes, Number, State
from microsim.tracing.chance import Chance, Walk
from microsim.tracing.forks import Fork, Histogram, Leaf, Node, Trace
from microsim.tracing.tracer import Tracer

Sampler = Callable[[Values, Chance], Mapping[str, Any]]


class CohortTracer:
    """Gives traces whose leaves hold states, and on whose every path each numeric attribute is drawn."""

    def __init__(
        self, label: str, sampler: Sampler | Mapping[str, Any], *, complete: bool, declared: object = None
    ) -> None:
        """Unless a path must be `complete`, a category that it leaves out takes its first value.

        `declared` is what the modeller wrote, if the sampler only wraps that.
        """
        self.label, self.complete = label, complete
        function = sampler if callable(sampler) else lambda p, chance: sampler
        self.tracer = Tracer(
            label,
            lambda person, p, chance: _with_shares_drawn(function(p, chance), p, chance),
            Attributes({}),
            _as_mapping,
            [declared or sampler],
        )
        self._known: dict[Trace, Trace] = {}

    def infer(self, scopes: Iterable[Scope]) -> Attributes:
        """The attributes, from the values that the tree returns."""
        seen: dict[str, dict[Any, None]] = {}
        for leaf in (leaf for scope in scopes for leaf in self.tracer((), scope).leaves):
            for name, value in leaf.result.items():
                seen.setdefault(name, {})[float if isinstance(value, Expr | float) else value] = None
        kinds = {
            name: Number() if float in values else bool if all(type(v) is bool for v in values) else list(values)
            for name, values in seen.items()
        }
        return Attributes(kinds, inferred=True)

    def sets(self, scopes: Iterable[Scope]) -> set[str]:
        """The attributes that the tree gives a value on some path."""
        return {name for scope in scopes for leaf in self.tracer((), scope).leaves for name in leaf.result}

    def __call__(self, attributes: Attributes, scope: Scope) -> Trace:
        raw = self.tracer((), scope)
        if raw not in self._known:
            try:
                self._known[raw] = Trace(self._convert(raw.root, attributes, frozenset()), raw.guards, raw.reads)
            except ModelError as error:
                raise ModelError(f"{self.label}: {error}") from None
        return self._known[raw]

    def _convert(self, node: Node, attributes: Attributes, drawn: frozenset[str]) -> Node:
        if isinstance(node, Leaf):
            return self._leaf(node.result, attributes, drawn)
        if node.histogram:
            _require_valid(node.name, node.histogram, attributes)
            drawn |= {node.name}
        children = [self._convert(child, attributes, drawn) for child in node.children]
        return Fork(node.kind, node.name, node.bounds, node.weights, node.labels, node.histogram, children)

    def _leaf(self, values: Mapping[str, Any], attributes: Attributes, drawn: frozenset[str]) -> Node:
        for name in [*attributes.numbers, *(attributes.levels if self.complete else ())]:
            if name not in values:
                raise ModelError(f"a path gives no {name}")
        state: State = attributes.state({n: value for n, value in values.items() if n not in attributes.numbers})
        result: Node = Leaf(state)
        for name in attributes.numbers:
            if name in drawn and values[name] is attributes.default[attributes.index[name]]:
                continue
            if name in drawn or isinstance(values[name], Expr):
                raise ModelError(f'{name} must be a fixed number, or what chance.number("{name}", ...) gave')
            exact = Histogram((float(values[name]),) * 2, (1.0,))
            _require_valid(name, exact, attributes)
            result = Fork("number", name, (), (1.0,), (None,), exact, [result])
        return result


def _with_shares_drawn(person: Mapping[str, Any], p: Values, chance: Chance) -> Mapping[str, Any]:
    """A category that is given as shares is one chance of its name. A share may be a parameter's name or read `p`."""
    if not isinstance(person, Mapping):
        return person

    def share(given: Quantity | str | Callable[[Values], Quantity]) -> Quantity:
        return p[given] if isinstance(given, str) else given(p) if callable(given) else given

    drawn = dict(person)
    for name, shares in person.items():
        if isinstance(shares, Mapping):
            drawn[name] = chance.choose(name, {level: share(each) for level, each in shares.items()})
    return drawn


def _as_mapping(returned: Any, walk: Walk) -> Mapping[str, Any]:
    if not isinstance(returned, Mapping):
        raise ModelError(f"it must return a dict of attributes, but returned {returned!r}")
    return {name: str(value) if isinstance(value, str) else value for name, value in returned.items()}


def _require_valid(name: str, histogram: Histogram, attributes: Attributes) -> None:
    if name not in attributes.numbers:
        raise ModelError(unknown("numeric attribute", name, attributes.numbers))
    kind, (low, high) = attributes.kinds[name], histogram.support
    if low < kind.low or high > kind.high:
        raise ModelError(f"{name} runs from {low:g} to {high:g}, outside its range of {kind.low:g} to {kind.high:g}")


def require_within(cohort: Trace, limits: Iterable[tuple[str, Limits]]) -> None:
    """Refuse a cohort with people whom a table does not cover."""
    for name, (low, high, table) in sorted(limits):
        for fork in cohort.forks:
            if fork.histogram and fork.name == name:
                least, most = fork.histogram.support
                if least < low or most >= high:
                    raise ModelError(
                        f"people's {name} runs from {least:g} to {most:g}, "
                        f"but {table} covers only {low:g} up to {high:g}"
                    )
