"""The people whom a simulation starts with: given, sampled by the study's tree, or drawn from the ODE's state."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import kernel
from microsim.errors import ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import Guards
from microsim.people.population import Population
from microsim.randomness import fill_coarse, streams, uniforms
from microsim.stages.batch import Batch
from microsim.states.expected.ages import BirthCohorts
from microsim.states.people.phase import ReusedMemory
from microsim.states.people.records import PeopleBySlot
from microsim.states.positions import Position
from microsim.states.traced_model import AGE
from microsim.tracing.chance import propensity_range
from microsim.tracing.forks import Trace
from microsim.tracing.walker import Walker

FillPeople = Callable[[int, Array, Array], None]
"""Fills in the states and ages of one draw's people."""
_GUIDE_BITS = 12


class StartSampler(NamedTuple):
    people: Callable[[int, ReusedMemory], PeopleBySlot]
    """Gives the people of any draw of the batch. They last until the scratch is next used for that."""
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
    def __init__(self, position: Position) -> None:
        self.position, self.setup = position, position.traced.setup
        attributes, source, states = self.setup.attributes, position.source, position.states
        if isinstance(source, Trace):
            cells = Cells(source.values)
            self._walker = Walker([source], attributes.numbers, cells, lambda leaf: states.index(leaf.result))
            self._guards = Guards.of(source.guards, cells)
        # The same order in every arm, so that arms which start from different states still start much alike.
        self._order = np.array(sorted(range(len(states)), key=lambda at: attributes.order(states[at])), np.int32)
        curves = {name: at_time(curve, position.time) for name, curve in position.curves.items()}
        known = [(state[attributes.index[n]], curves.get(n)) for state in states for n in attributes.propensities]
        self._revealed = any(each for each, _ in known)
        unknown = [0.0, 1.0] * len(attributes.propensities)
        self._ranges = Evaluator([end for each in known for end in propensity_range(*each)] + unknown)

    def sampler(self, batch: Batch, period: ObservedPeriod) -> StartSampler:
        position, size = self.position, self.setup.size
        ranges = self._ranges.table(batch.columns, len(batch)).reshape(len(batch), len(position.states) + 1, -1, 2)
        keys, sizes = self.setup.keys, np.ones(len(batch))
        if isinstance(position.source, Population):
            fill: FillPeople = self._given
        elif position.source:
            fill = self._by_tree(batch)
        else:
            fill, sizes = self._by_shares(batch, period)

        def sample(row: int, scratch: ReusedMemory) -> PeopleBySlot:
            state, born = scratch("state", np.int32, size), scratch("born", float, size * position.traced.aged)
            fill(row, state, born)
            if len(born):
                np.subtract(float(position.time), born, out=born)
            counts = np.zeros((4, len(position.states)), np.int64)
            _count(state, counts)
            return PeopleBySlot(
                state=state,
                keys=keys,
                generation=state[:0],
                born=born,
                origin=state if self._revealed else state[:0],
                ranges=ranges[row],
                counts=counts.sum(0),
            )

        return StartSampler(sample, sizes)

    def _given(self, row: int, state: Array, ages: Array) -> None:
        assert self.setup.population
        state[:], ages[:] = self.setup.population.state, self.setup.population.numbers.get(AGE, 0.0)

    def _by_tree(self, batch: Batch) -> FillPeople:
        self._guards.check(batch.columns, batch.draws)
        walk = self._walker.for_draws(self.setup.seed, batch.draws, batch.columns, "(start)/")
        return lambda row, state, ages: walk(row, self.setup.keys, state, ages.reshape(-1, len(state)))

    def _by_shares(self, batch: Batch, period: ObservedPeriod) -> tuple[FillPeople, Array]:
        position, keys, sizes = self.position, self.setup.keys, np.empty(len(batch))
        by_row: dict[int, tuple[BirthCohorts, Array]] = {}
        for rows, draws, cohorts in position.groups(batch, [period], for_sampling=True):
            totals = position.people(draws, cohorts)[:, :, self._order].clip(0).reshape(len(rows), -1).cumsum(axis=1)
            sizes[rows] = totals[:, -1]
            if not np.all(totals[:, -1] > 1e-12):
                emptied = draws.draws[totals[:, -1].argmin()]
                raise ModelError(f"nobody is left to sample when the observed period starts, in draw {emptied}")
            bounds = np.ceil(totals / totals[:, -1:] * 2**31).astype(np.int64)
            by_row |= {row: (cohorts, each) for row, each in zip(rows.tolist(), bounds)}
        by_name = streams(self.setup.seed, batch.draws, ["starting state", "starting age"])

        def fill(row: int, state: Array, ages: Array) -> None:
            cohorts, bounds = by_row[row]
            kinds = np.arange(len(bounds), dtype=np.int32)
            guide = np.searchsorted(bounds, np.arange(2**_GUIDE_BITS) << 31 - _GUIDE_BITS, "right").astype(np.uint32)
            _pick(bounds, guide, kinds if len(ages) else self._order, by_name[row, 0], keys, state)
            if len(ages):
                cohort, state[:] = state // len(self._order), self._order[state % len(self._order)]
                spread = (cohorts.last - cohorts.first)[cohort] * uniforms(by_name[row, 1], keys)
                ages[:] = float(position.time) - cohorts.first[cohort] - spread

        return fill, np.where(np.abs(sizes - 1) < 1e-9, 1.0, sizes)


@kernel
def _pick(bounds: Array, guide: Array, results: Array, stream: np.uint64, keys: Array, picked: Array) -> None:
    """The first bound above each person's number. The guide, by the number's top bits, nearly always knows it."""
    fill_coarse(picked, stream, keys)
    for person in range(len(keys)):
        at = np.uint64(guide[np.uint32(picked[person]) >> 31 - _GUIDE_BITS])
        while picked[person] >= bounds[at]:
            at += np.uint64(1)
        picked[person] = results[at]


@kernel
def _count(states: Array, counts: Array) -> None:
    """In four rows, so that neighbours in one state need not wait for each other."""
    for person in range(len(states)):
        counts[person & 3, np.uint32(states[person])] += 1
