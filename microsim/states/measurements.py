"""What an engine measures so that readings can be answered, and the answering."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import ModelError, require_known
from microsim.expressions.algebra import CLOCK, Product, factored
from microsim.expressions.evaluation import Evaluator, Slots
from microsim.expressions.functions import exp
from microsim.expressions.symbols import POPULATION, Expr, Quantity, is_constant, varies
from microsim.stages.readings import Among, Reading
from microsim.states.state_space import StateSpace
from microsim.states.traced_model import TracedModel

SAME_TIME = 1e-9


class Output(NamedTuple):
    """A tally, or a sum (whose total is person-time), among some people. `weight` discounts it."""

    name: str
    among: Among
    weight: Quantity


class Measured(NamedTuple):
    """One stage's outputs: by draw, mark and output, the total before each mark and the level or rate at it."""

    before: Array
    at: Array
    total: Array


class OutputWeights:
    """How much a state space's people and events add to each output."""

    def __init__(self, space: StateSpace, outputs: Sequence[Output]) -> None:
        self.space = space
        self._by_name: dict[str, dict[Among, list[tuple[int, Product]]]] = {}
        for index, output in enumerate(outputs):
            self._by_name.setdefault(output.name, {}).setdefault(output.among, []).append(
                (index, factored(output.weight))
            )
        self._known: dict[tuple[str, int], list[tuple[int, Product]]] = {}

    def parts(self, name: str, state: int) -> list[tuple[int, Product]]:
        """The outputs that one unit of a tally or sum in this state adds to, and by how much."""
        if (name, state) not in self._known:
            space, parts = self.space, []
            for among, outputs in self._by_name.get(name, {}).items():
                share = space.traced.setup.share(among, space.states[state], space.scope)
                if varies(share) & POPULATION:
                    raise ModelError("a choice of people cannot read p.population")
                if not is_constant(share, 0):
                    parts += [(index, factored(share).times(weight)) for index, weight in outputs]
            self._known[name, state] = parts
        return self._known[name, state]

    def events(self, state: int, tallies: Sequence[tuple[str, Quantity]]) -> list[tuple[int, Product]]:
        return [
            (index, factored(self.space.simplified(amount)).times(part))
            for name, amount in tallies
            for index, part in self.parts(name, state)
        ]

    def stocks(self) -> list[tuple[int, int, Product]]:
        """(output, state, weight) for every sum that is measured."""
        return [
            (index, state, factored(weight).times(part))
            for name in self._by_name
            if name not in self.space.traced.model.tallies
            for state, weight in self.space.members[name].items()
            for index, part in self.parts(name, state)
        ]


class MeasurementPlan:
    """The outputs and times behind some readings of one period."""

    def __init__(
        self,
        traced: TracedModel,
        readings: Sequence[Expr],
        start: Quantity,
        end: Quantity,
        *,
        windows: bool,
        every: bool = False,
        also: Sequence[Quantity] = (),
    ) -> None:
        """With `windows`, as for simulated people, a level or rate is the mean over its window if it has one.

        With `every`, the first outputs are every tally and sum, read or not. The ODE controls its error on those
        alone, and stops at the times in `also` too, so that two arms take the same steps whatever is read of them.
        """
        self.readings, self.start, self.end = readings, start, end
        plain = dict.fromkeys([*traced.model.tallies, "alive", *traced.model.sums] if every else ())
        outputs, marks = Slots(*(Output(name, (), 1.0) for name in plain)), Slots(*dict.fromkeys([start, end, *also]))
        self.plain = len(plain)
        rows = []
        for reading in (each.data for each in readings):
            counted = windows or (reading.kind == "rate" and reading.name in traced.pulsed)
            _require_valid(traced, reading, counted)
            output = outputs(Output(reading.name, reading.among, exp(-reading.discount * (CLOCK - start))))
            first, last = reading.start, reading.end
            averaged = reading.kind in ("number", "rate") and counted and not is_constant(reading.window, 0)
            if averaged:
                centre = end if last is None else last
                first, last = centre - reading.window / 2, centre + reading.window / 2
            instant = reading.kind in ("number", "rate") and not averaged
            to = marks(end) if last is None else marks(last)
            rows.append((output, 0 if first is None else marks(first), to, instant, averaged, last is None))
        self.outputs: list[Output] = outputs.values
        self.marks: list[Quantity] = marks.values
        self.stocks = np.array([each.name not in traced.model.tallies for each in self.outputs], bool)
        self._rows = np.array(rows, int).reshape(-1, 6).T
        self.output_of = self._rows[0]
        self._times = Evaluator([*self.marks, end])

    def times(self, columns: Columns, draws: int) -> Array:
        """The marks by draw, once it is certain that they all lie in the period."""
        table = self._times.table(columns, draws)[:, 0]
        times, end = table[:, :-1], table[:, -1:]
        _, first, last, *_ = self._rows
        inside = (times >= times[:, :1] - SAME_TIME) & (times <= end + SAME_TIME)
        wrong = ~(inside[:, first] & inside[:, last] & (times[:, first] <= times[:, last] + SAME_TIME))
        if wrong.any() and np.all(end >= times[:, :1]):
            row, index = np.argwhere(wrong)[0]
            span = f"{times[row, first[index]]:g} to {times[row, last[index]]:g}"
            raise ModelError(
                f'"{self.readings[index].data.name}" is read from {span}, but the observed period runs from '
                f"{times[row, 0]:g} to {end[row, 0]:g}. Read earlier times in a Record stage"
            )
        return times

    def answer(self, times: Array, stages: Sequence[tuple[Array, Measured, bool]]) -> Array:
        """By draw and reading, the answer from each stage's (start and end by draw, outputs, whether it has events)."""
        before = np.zeros((*times.shape, len(self.outputs)))
        at, total = np.zeros_like(before), np.zeros_like(before[:, 0])
        for span, measured, has_events in stages:
            later, begun = times > span[:, 1:] + SAME_TIME, times >= span[:, :1] - SAME_TIME
            before += np.where(later[..., None], measured.total[:, None], measured.before)
            at = np.where(begun[..., None] & (self.stocks | has_events), measured.at, at)
            total += measured.total
        output, first, last, instant, averaged, whole = self._rows
        amounts = np.where(whole, total[:, output], before[:, last, output]) - before[:, first, output]
        with np.errstate(invalid="ignore"):
            amounts /= np.where(averaged, times[:, last] - times[:, first], 1.0)
        return np.where(instant, at[:, last, output], amounts)


def _require_valid(traced: TracedModel, reading: Reading, windows: bool) -> None:
    if reading.kind == "reproduction":
        raise ModelError("the reproduction number is read from `now`, in a Record stage")
    if reading.kind in ("count", "rate"):
        require_known("tally", reading.name, traced.model.tallies, ModelError)
    else:
        require_known(
            "sum", reading.name, [name for name in traced.weights if name not in traced.model.tallies], ModelError
        )
    if windows and reading.kind == "rate" and is_constant(reading.window, 0):
        raise ModelError(
            f'"{reading.name}" is counted one by one here, and has no rate at an instant. Give rate() a window'
        )
    traced.setup.require_valid(reading.among)
