"""The people whom a simulation starts with: a given table, or those whom the study's tree samples."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import kernel
from microsim.errors import ModelError
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import Guards
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import DYNAMIC, Quantity, varies
from microsim.people.attributes import Attributes, State
from microsim.people.population import Population
from microsim.stages.batch import Batch
from microsim.stages.pieces import Piece
from microsim.states.newborns import EntryTest
from microsim.states.people.kernel.records import PeopleBySlot
from microsim.states.people.memory import ReusedMemory
from microsim.states.people.rows import RowFormat
from microsim.states.people.state_sets import StateSet, StateSets
from microsim.states.traced_model import TracedModel
from microsim.tracing.cohort import require_within
from microsim.tracing.forks import Trace
from microsim.tracing.walker import BatchWalker, Walker

FillPeople = Callable[[int, slice, Array, Array], None]
"""Fills in the kinds and the numbers of some of one draw's people."""


class StartSampler(NamedTuple):
    people: Callable[[int, Piece, ReusedMemory], PeopleBySlot]
    """Gives the people of any draw of the batch. They last until the memory is next used for that."""
    sizes: Array
    """By draw, how many starting people each simulated person stands for, after any earlier births and deaths."""


class ObservedPeriod(NamedTuple):
    """The ages and the times of the observed period, so that nobody is sampled across what it will tell apart."""

    age_edges: Array
    marks: Array

    def stops(self, batch: Batch) -> Array:
        return self.marks

    def fastest_rate(self, batch: Batch) -> Array:
        return np.zeros(len(batch))


class Starters:
    """A **kind** of person is a row of the categories that people start with."""

    table: Population | None = None

    def __init__(
        self, traced: TracedModel, sets: StateSets, kinds: Sequence[State], time: Quantity, hidden: Sequence[str] = ()
    ) -> None:
        self.traced = traced
        self.sets = sets
        self.time = time
        self.began = time
        """When the run started, from which schedules count."""
        self.entry = EntryTest()
        self.rows = RowFormat(traced, hidden)
        self._kinds = kinds

    @property
    def keys(self) -> Array:
        return self.table.keys if self.table else self.traced.setup.keys

    @cached_property
    def states(self) -> StateSet:
        return self.sets.of(self._kinds)

    @cached_property
    def _categories(self) -> Array:
        return self.rows.packed(self._kinds)

    def sampler(self, batch: Batch, period: ObservedPeriod) -> StartSampler:
        fill, sizes = self._filler(batch, period)
        times = Evaluator([self.time]).table(batch.columns, len(batch))[:, 0, 0]
        everyone = self.keys

        def sample(row: int, piece: Piece, memory: ReusedMemory) -> PeopleBySlot:
            who = piece.of(len(everyone))
            keys = everyone[who]
            kind = memory("kind", np.int32, len(keys))
            numbers = memory("starting numbers", float, len(self.rows.numbers), len(keys))
            fill(row, who, kind, numbers)
            for column in map(self.rows.column.__getitem__, self.rows.clocks):
                np.subtract(times[row], numbers[column], out=numbers[column])
            counts = np.zeros((4, len(self._categories)), np.int64)
            _count(kind, counts)
            return PeopleBySlot(kind, keys, np.empty(0, np.uint16), numbers, self._categories, counts.sum(0))

        return StartSampler(sample, sizes)

    def _filler(self, batch: Batch, period: ObservedPeriod) -> tuple[FillPeople, Array]:
        """With the sampler's `sizes`."""
        raise NotImplementedError


class GivenStarters(Starters):
    def __init__(self, traced: TracedModel, sets: StateSets, table: Population, time: Quantity) -> None:
        super().__init__(traced, sets, table.states, time)
        self.table = table

    def _filler(self, batch: Batch, period: ObservedPeriod) -> tuple[FillPeople, Array]:
        def fill(row: int, who: slice, kind: Array, numbers: Array) -> None:
            assert self.table
            kind[:] = self.table.state[who]
            for column, name in zip(numbers, self.rows.numbers):
                column[:] = self.table.numbers[name][who]

        return fill, np.ones(len(batch))


class KindSampler:
    """Walks people through a sampling tree. `kinds` are the states that it gives."""

    def __init__(self, trace: Trace[State], attributes: Attributes, seed: int) -> None:
        if any(varies(value) & DYNAMIC for value in trace.values):
            raise ModelError("the sampling of people cannot read p.time or p.population")
        kinds: Slots[State] = Slots()
        cells = Cells(trace.values)
        require_within(trace, cells.limits)
        self._walker = Walker([trace], attributes.numbers, cells, lambda leaf: kinds(leaf.result), attributes)
        self._guards = Guards.of(trace.guards, cells)
        self._seed = seed
        self.kinds = kinds.values

    def for_draws(self, batch: Batch) -> BatchWalker:
        self._guards.check(batch.columns, batch.draws)
        return self._walker.for_draws(self._seed, batch.draws, batch.columns, "(start)/")


class SampledStarters(Starters):
    def __init__(self, traced: TracedModel, sets: StateSets, trace: Trace[State], time: Quantity) -> None:
        self._tree = KindSampler(trace, traced.attributes, traced.setup.seed)
        super().__init__(traced, sets, self._tree.kinds, time)

    def _filler(self, batch: Batch, period: ObservedPeriod) -> tuple[FillPeople, Array]:
        walk = self._tree.for_draws(batch)
        return lambda row, who, kind, numbers: walk(row, self.keys[who], kind, numbers), np.ones(len(batch))


@kernel
def _count(kinds: Array, counts: Array) -> None:
    """In four rows, so that neighbours of one kind need not wait for each other."""
    for person in range(len(kinds)):
        counts[person & 3, np.uint32(kinds[person])] += 1
