"""People who are drawn from the state that the ODE has reached."""

from collections.abc import Mapping

import numpy as np

from microsim.arrays import Array
from microsim.compiling import kernel
from microsim.errors import ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.evaluation import Evaluator, Known
from microsim.expressions.symbols import Quantity, leaves, node
from microsim.parameters.values import Scope
from microsim.randomness import fill_coarse, streams, uniforms
from microsim.stages.batch import Batch
from microsim.states.approximation.rewritten import Approximation, ExactPerson
from microsim.states.expected.ages import BirthCohorts
from microsim.states.path_effects import AGE
from microsim.states.people.rows import waited_column
from microsim.states.people.starters import FillPeople, ObservedPeriod, Starters
from microsim.states.people.state_sets import StateSets
from microsim.states.positions import Position
from microsim.states.traced_model import TracedModel
from microsim.tracing.chance import propensity_range

_GUIDE_BITS = 12


class OdeStarters(Starters):
    """Each state of the ODE is a kind. Within what it knows of their numbers, people get values of their own."""

    def __init__(
        self, traced: TracedModel, sets: StateSets, position: Position, approximation: Approximation, scope: Scope
    ) -> None:
        self._position = position
        people = [approximation.exact_person(state, scope) for state in position.states]
        attributes = traced.attributes
        revealed = [
            name for name in attributes.propensities if any(each.state[attributes.index[name]] for each in people)
        ]
        waits = {waited_column(traced.events[event].name): event for each in people for event in each.waited}
        super().__init__(traced, sets, [each.state for each in people], position.time, [*revealed, *waits])
        self.began = position.began
        self.entry = position.entry
        by_kind = [self._numbers_of(each, revealed, waits) for each in people]
        self._values: dict[str, dict[Quantity, list[int]]] = {}
        """By number, each expression that gives it, with the kinds that have that one."""
        for kind, numbers in enumerate(by_kind):
            for name, value in numbers.items():
                self._values.setdefault(name, {}).setdefault(value, []).append(kind)
        # The same order in every arm, so that arms which start from different states still start much alike.
        order = position.traced.attributes.order
        self._order = np.array(sorted(range(len(people)), key=lambda at: order(position.states[at])), np.int32)

    def _numbers_of(self, person: ExactPerson, revealed: list[str], waits: Mapping[str, int]) -> dict[str, Quantity]:
        numbers = {**person.numbers, **{name: person.waited.get(event, -1.0) for name, event in waits.items()}}
        numbers = {name: at_time(value, self.time) for name, value in numbers.items()}
        for name in revealed:
            curve = self._position.curves.get(name)
            known = person.state[self.traced.attributes.index[name]]
            low, high = propensity_range(known, None if curve is None else at_time(curve, self.time))
            numbers[name] = low + (high - low) * node("uniform", (), f"propensity {name}")
        return numbers

    def _filler(self, batch: Batch, period: ObservedPeriod) -> tuple[FillPeople, Array]:
        position, sizes = self._position, np.empty(len(batch))
        by_row: dict[int, tuple[BirthCohorts, Array]] = {}
        for rows, draws, cohorts in position.groups(batch, [period], for_sampling=True):
            totals = position.people(draws, cohorts)[:, :, self._order].clip(0).reshape(len(rows), -1).cumsum(axis=1)
            sizes[rows] = totals[:, -1]
            if not np.all(totals[:, -1] > 1e-12):
                emptied = draws.draws[totals[:, -1].argmin()]
                raise ModelError(f"nobody is left to sample when the observed period starts, in draw {emptied}")
            bounds = np.ceil(totals / totals[:, -1:] * 2**31).astype(np.int64)
            by_row |= {row: (cohorts, each) for row, each in zip(rows.tolist(), bounds)}
        by_name = streams(self.traced.setup.seed, batch.draws, ["starting state", "starting age"])
        times = Evaluator([self.time]).table(batch.columns, len(batch))[:, 0, 0]
        aged = position.traced.aged

        def fill(row: int, who: slice, kind: Array, numbers: Array) -> None:
            keys = self.keys[who]
            cohorts, bounds = by_row[row]
            guide = np.searchsorted(bounds, np.arange(2**_GUIDE_BITS) << 31 - _GUIDE_BITS, "right").astype(np.uint32)
            _pick(
                bounds,
                guide,
                np.arange(len(bounds), dtype=np.int32) if aged else self._order,
                by_name[row, 0],
                keys,
                kind,
            )
            if aged:
                cohort, state = np.divmod(kind, len(self._order))
                kind[:] = self._order[state]
                spread = (cohorts.last - cohorts.first)[cohort] * uniforms(by_name[row, 1], keys)
                numbers[self.rows.column[AGE]] = times[row] - cohorts.first[cohort] - spread
            for name, by_value in self._values.items():
                self._spread(by_value, batch.take(slice(row, row + 1)), keys, kind, numbers[self.rows.column[name]])

        return fill, np.where(np.abs(sizes - 1) < 1e-9, 1.0, sizes)

    def _spread(
        self, by_value: Mapping[Quantity, list[int]], draw: Batch, keys: Array, kind: Array, column: Array
    ) -> None:
        group = np.empty(len(self._order), np.int16 if len(by_value) < 2**15 else np.int32)
        for index, kinds in enumerate(by_value.values()):
            group[kinds] = index
        order = np.argsort(group[kind], kind="stable")
        ends = np.cumsum(np.bincount(group[kind], minlength=len(by_value)))
        for value, who in zip(by_value, np.split(order, ends[:-1])):
            drawn = leaves([value], "uniform")
            (by_name,) = streams(self.traced.setup.seed, draw.draws, [each.data for each in drawn])
            known: Known = {each: uniforms(stream, keys[who]) for each, stream in zip(drawn, by_name)}
            column[who] = np.ravel(Evaluator([value])(draw.columns, known)[0])


@kernel
def _pick(bounds: Array, guide: Array, results: Array, stream: np.uint64, keys: Array, picked: Array) -> None:
    """The first bound above each person's number. The guide, by the number's top bits, nearly always knows it."""
    fill_coarse(picked, stream, keys)
    for person in range(len(keys)):
        at = np.uint64(guide[np.uint32(picked[person]) >> 31 - _GUIDE_BITS])
        while picked[person] >= bounds[at]:
            at += np.uint64(1)
        picked[person] = results[at]
