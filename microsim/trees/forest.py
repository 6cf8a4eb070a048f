"""The trees of several arms over one cohort, as both engines read them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.cells import Cells
from microsim.expressions.guards import Guards
from microsim.expressions.symbols import NUMBER, Expr, Quantity, apply, is_constant, varies
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.stages.readings import Among
from microsim.stages.setup import Setup
from microsim.tracing.cohort import require_within
from microsim.tracing.forks import Leaf, Trace
from microsim.tracing.personal_walk import chance_names, is_personal
from microsim.tracing.tracer import Tracer

Tallies = Mapping[str, Quantity]
"""What a leaf of a tree holds: the amounts that one person adds, by name."""
ArmName = str | None
"""None is the `now` of a stage."""


class ArmTree(NamedTuple):
    """One arm's tree for some people, and their share in each group that a reading asks about."""

    arm: ArmName
    trace: Trace[Tallies]
    shares: tuple[tuple[Among, Quantity], ...]


TreeGroup = tuple[ArmTree, ...]
"""All the trees that someone walks. People who differ only in what no tree reads are in one group."""


class Forest:
    """The traces of every arm for every kind of person, and the cells and guards of all their expressions."""

    def __init__(
        self,
        setup: Setup,
        tracer: Tracer[Tallies],
        cohort: Trace[State] | None,
        states: Sequence[State],
        scopes: Mapping[ArmName, Scope],
        readings: Sequence[Expr],
    ) -> None:
        self.setup = setup
        self.cohort = cohort
        self.arms = list(scopes)
        self.readings = readings
        self._outputs: dict[ArmName, dict[Among, dict[str, int]]] = {arm: {} for arm in scopes}
        """The index of each reading, by its arm, its people and its tally."""
        for index, reading in enumerate(each.data for each in readings):
            self._outputs[reading.arm].setdefault(reading.among, {})[reading.name] = index
        self.group_of = {
            state: tuple(self._tree(arm, tracer(state, scope), state, scope) for arm, scope in scopes.items())
            for state in states
        }
        self.groups: list[TreeGroup] = list(dict.fromkeys(self.group_of.values()))
        trees = [tree for group in self.groups for tree in group]
        traces: list[Trace] = list(dict.fromkeys(tree.trace for tree in trees))
        if cohort:
            traces.append(cohort)
        in_traces = [value for trace in traces for value in trace.values]
        shares = [share for tree in trees for _, share in tree.shares]
        self.traces = traces
        self.is_personal = any(map(is_personal, traces)) or any(varies(share) & NUMBER for share in shares)
        """Whether anything needs more of people's numbers than their bands."""
        self.cells = Cells(in_traces + shares)
        self.guards = Guards.of((guard for trace in traces for guard in trace.guards), self.cells)
        self._require_sound(traces)

    def _tree(self, arm: ArmName, trace: Trace[Tallies], state: State, scope: Scope) -> ArmTree:
        shares = [(among, self.setup.share(among, state, scope)) for among in self._outputs[arm]]
        return ArmTree(arm, trace, tuple((among, share) for among, share in shares if not is_constant(share, 0)))

    @cached_property
    def group_index(self) -> Array:
        """The index of each state's group."""
        index = {group: at for at, group in enumerate(self.groups)}
        return np.array([index[group] for group in self.group_of.values()])

    def parts(self, tree: ArmTree, leaf: Leaf[Tallies]) -> Iterator[tuple[int, Quantity, Quantity]]:
        """Each reading that a person at a leaf may add to, whether they are among its people, and the amount."""
        for among, share in tree.shares:
            outputs = self._outputs[tree.arm][among]
            for name, amount in leaf.result.items():
                if name in outputs:
                    yield outputs[name], share, amount

    def terms(self, tree: ArmTree, leaf: Leaf[Tallies]) -> Iterator[tuple[int, Quantity]]:
        """What one person at a leaf adds to each reading."""
        for output, share, amount in self.parts(tree, leaf):
            yield output, amount if is_constant(share, 1) else apply("multiply", share, amount)

    def _require_sound(self, traces: Sequence[Trace]) -> None:
        if self.setup.population:
            self.setup.population.require_within(self.cells.limits)
        elif self.cohort:
            require_within(self.cohort, self.cells.limits)
        sampling = chance_names(self.cohort) - {""} if self.cohort else set()
        for trace in (trace for trace in traces if trace is not self.cohort):
            for name in (fork.name for fork in trace.forks if fork.histogram):
                raise ModelError(
                    f'the tree draws the number "{name}", which only the sampling of people can do. Use chance.draw'
                )
            for name in sorted(sampling & chance_names(trace)) if sampling else ():
                raise ModelError(f'the chance "{name}" is used both to sample people and in the tree. Rename one')
