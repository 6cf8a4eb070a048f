"""The starting people of `Start(only=...)`, without the ODE: each is sampled again until they meet the test."""

from dataclasses import replace

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.symbols import Expr, Quantity
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.randomness import GAMMA, mix
from microsim.stages.batch import Batch
from microsim.stages.readings import Among
from microsim.states.newborns import EntryTest
from microsim.states.people.layout.lowering import with_numbers
from microsim.states.people.starters import FillPeople, KindSampler, ObservedPeriod, Starters
from microsim.states.people.state_sets import StateSets
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Fork, Trace, TreeNode

RAREST = 1e-3
"""The least share of people who may meet the test."""
_LEFT_OUT: State = ("left out",)


class Entrants(Starters):
    def __init__(
        self, traced: TracedModel, sets: StateSets, trace: Trace[State], time: Quantity, among: Among, scope: Scope
    ) -> None:
        if traced.newborn:
            raise ModelError("in a model without an ODE, Start(only=...) takes no Births. Sample just those people")
        traced.setup.require_valid(among)

        def tested(at: TreeNode[State]) -> TreeNode[State]:
            if isinstance(at, Fork):
                return replace(at, children=list(map(tested, at.children)))
            holds = with_numbers(at_time(traced.setup.share(among, at.result, scope), time), dict(at.numbers))
            left_out = replace(at, result=_LEFT_OUT)
            if not isinstance(holds, Expr):
                return at if holds else left_out
            return Fork("condition", "", (holds,), (holds, 1 - holds), (True, False), children=[at, left_out])

        self._tree = KindSampler(replace(trace, root=tested(trace.root)), traced.attributes, traced.setup.seed)
        self._is_kept = np.array([kind is not _LEFT_OUT for kind in self._tree.kinds])
        if not self._is_kept.any():
            raise ModelError("nobody meets the test of Start(only=...)")
        super().__init__(traced, sets, [kind for kind in self._tree.kinds if kind is not _LEFT_OUT], time)
        self.entry = EntryTest(among)

    def _filler(self, batch: Batch, period: ObservedPeriod) -> tuple[FillPeople, Array]:
        walk = self._tree.for_draws(batch)
        renumbered = np.cumsum(self._is_kept) - 1

        def fill(row: int, who: slice, kind: Array, numbers: Array) -> None:
            slots, keys = np.arange(len(kind)), self.keys[who]
            tried = 0
            while len(slots):
                tried += len(slots)
                if tried * RAREST > len(kind) - len(slots) + max(100, len(kind) * RAREST * 2):
                    raise ModelError(
                        f"under {RAREST:.1%} of people meet the test of Start(only=...). Sample just those"
                    )
                kinds, drawn = np.empty(len(slots), np.int32), np.empty((len(numbers), len(slots)))
                walk(row, keys, kinds, drawn)
                kept = self._is_kept[kinds]
                kind[slots[kept]] = renumbered[kinds[kept]]
                numbers[:, slots[kept]] = drawn[:, kept]
                slots, keys = slots[~kept], mix(keys[~kept] + GAMMA)

        return fill, np.ones(len(batch))
