"""Calling a function once per path, for each combination of the attributes and parameters that it reads."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from microsim.errors import LocatedError, ModelError, blaming, named
from microsim.expressions.evaluation import Guard
from microsim.expressions.symbols import decide, require
from microsim.parameters.values import Scope, Values
from microsim.people.attributes import Attributes, State
from microsim.tracing.chance import ANOTHER_PATH, BranchWords, Chance, Person, Walk
from microsim.tracing.forks import Fork, Leaf, Node, Trace

MAX_PATHS = 50_000

Function = Callable[[Person, Values, Chance], Any]
Finish = Callable[[Any, Walk], Any]
"""Checks what a path returned, and gives what its leaf holds."""


class TraceOrigin(NamedTuple):
    """Whom and under which values a trace was made for, the attributes that it read, and what each path returned."""

    state: State
    scope: Scope
    read: tuple[int, ...]
    returned: Mapping[Node, object]


class Tracer:
    """Traces one function. A trace is reused for every state and arm that agrees on what the function read."""

    def __init__(
        self, label: str, function: Function, attributes: Attributes, finish: Finish, declared: Iterable[object]
    ) -> None:
        """`declared` is what the modeller wrote, and `function` calls: their own functions, or dicts and numbers."""
        self.label, self.function, self.attributes, self.finish = label, function, attributes, finish
        self.sources: list[object] = list(filter(callable, declared))
        self.branch_words = BranchWords()
        self.origins: dict[Trace, TraceOrigin] = {}
        self._traces: dict[tuple[int, ...], dict[State, list[Trace]]] = {}
        self._agreement: dict[tuple[Scope, Trace], bool] = {}

    def __call__(self, state: State, scope: Scope) -> Trace:
        for indices, by_values in self._traces.items():
            for trace in by_values.get(tuple([state[index] for index in indices]), ()):
                agrees = self._agreement.get((scope, trace))
                if agrees is None:
                    agrees = self._agreement[scope, trace] = scope.agrees(trace.reads)
                if agrees:
                    return trace
        read: set[int] = set()
        returned: dict[Node, object] = {}
        with blaming(self.label):
            trace = self._explore(state, scope, read, returned)
        indices = tuple(sorted(read))
        self.origins[trace] = TraceOrigin(state, scope, indices, returned)
        self._traces.setdefault(indices, {}).setdefault(tuple(state[index] for index in indices), []).append(trace)
        return trace

    @property
    def traces(self) -> Mapping[tuple[int, ...], Mapping[State, list[Trace]]]:
        """Every trace so far, by the attributes that it read and their values."""
        return self._traces

    def _explore(self, state: State, scope: Scope, read: set[int], by_leaf: dict[Node, object]) -> Trace:
        """Depth first: after each path, the last fork with a branch left takes its next."""
        reads: dict[str, Any] = {}
        guards: list[Guard] = []
        curves: dict[str, Any] = {}

        def find(name: str) -> Any:
            reads.setdefault(name, None)  # If the function catches the error, its trace serves no other scope.
            value = reads[name] = scope.find(name)
            return value

        script: list[tuple[Fork, int]] = []
        for _ in range(MAX_PATHS):
            walk = Walk(script, guards, self.branch_words)
            walk.curves = curves
            deciding, requiring = decide.set(walk.decide), require.set(walk.require)
            try:
                returned = self.function(Person(self.attributes, state, read, walk), Values(find), Chance(walk))
                done: Node = Leaf(self.finish(returned, walk), tuple(walk.learnt.items()))
            finally:
                decide.reset(deciding)
                require.reset(requiring)
            if len(walk.steps) < len(script):
                raise LocatedError(f"{self.label}, in {named(self.sources)}: {ANOTHER_PATH}")
            by_leaf[done] = dict(returned) if isinstance(returned, Mapping) else returned
            script = walk.steps
            while script:
                fork, index = script.pop()
                fork.children.append(done)
                if index + 1 < len(fork.labels):
                    script.append((fork, index + 1))
                    break
                done = done if len(fork.labels) == 1 and not fork.histogram else fork
            else:
                return Trace(done, tuple(guards), reads, curves)
        raise ModelError(f"it has more than {MAX_PATHS:,} paths. Look up what varies by person instead of branching")
