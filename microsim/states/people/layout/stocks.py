"""Laying out the sums over people: those that outputs measure, and those that the model reads as `p.population`."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from microsim.arrays import Array, record_table
from microsim.errors import ModelError
from microsim.expressions.guards import Guard
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import POPULATION, Quantity, apply, is_constant, varies
from microsim.stages.readings import Among
from microsim.states.measurements import Output
from microsim.states.path_effects import AGE
from microsim.states.people.cases import Amount, Witness
from microsim.states.people.kernel.tables import (
    AccruedStock,
    Block,
    Member,
    StockClass,
    StockRow,
    StockTables,
    WeightedCounter,
    Weighting,
)
from microsim.states.people.layout.curves import CurveLayout
from microsim.states.people.layout.forms import THE_TIME, RateForm, dependence, form_of
from microsim.states.people.layout.lookups import LookupLayout, in_blocks
from microsim.states.people.layout.rates import RateLayout
from microsim.states.people.layout.routines import Routines
from microsim.states.people.reachable import Reachable


class _Total(NamedTuple):
    """A sum among some people."""

    name: str
    among: Among


_Weights = tuple[tuple[int, Quantity], ...]
"""What someone adds to each of some totals, by its index."""


def chosen_share(witness: Witness, among: Among) -> Quantity:
    share = witness.share(among)
    if varies(share) & POPULATION:
        raise ModelError("a choice of people cannot read p.population")
    return share


class StockLayout:
    def __init__(
        self,
        reachable: Reachable,
        routines: Routines,
        rates: RateLayout,
        curves: CurveLayout,
        outputs: Sequence[Output],
        sums: Sequence[str],
    ) -> None:
        self._reachable = reachable
        self._routines = routines
        self._rates = rates
        self._curves = curves
        self._sums = list(sums)
        self._outputs: dict[_Total, list[tuple[int, Quantity]]] = {_Total(name, ()): [] for name in sums}
        for index, output in enumerate(outputs):
            if output.name not in reachable.traced.model.tallies:
                self._outputs.setdefault(_Total(output.name, output.among), []).append((index, output.weight))
        self._totals = list(self._outputs)
        self._classes: Slots[_Weights] = Slots(())
        self._guards: dict[tuple[str, Quantity], list[Guard]] = {}
        self._counters = 0
        self._weighted: list[WeightedCounter] = []
        self._accrued: list[AccruedStock] = []
        self._stocks: list[tuple[int, int, RateForm]] = []
        self._members: list[tuple[int, int, Quantity]] = []
        self._forms: dict[Quantity, RateForm | None] = {}

    def lay_out(self, lookups: LookupLayout) -> tuple[StockTables, Array, int]:
        """Gives the kernel's tables, the rows of `StockRow`, and how many counters there are."""
        reachable, rows = self._reachable, self._routines.rows
        reads = {at: self._read_by(total) for at, total in enumerate(self._totals)}
        found = []
        for totals in in_blocks(reachable, reads):
            first = len(self._classes)
            lookup = lookups.add(reachable.cases(partial(self._weights, totals)), reachable.states, self._classes)
            weights = {weight for each in self._classes.values[first:] for _, weight in each}
            found.append((lookup, {name for each in weights for name in dependence(each, rows.clocks).numbers}))
        self._counters = len(self._classes)
        classes = [self._class(counter, weights) for counter, weights in enumerate(self._classes.values)]
        bands = self._routines.bands(AGE, [value for *_, form in self._stocks for value in (form.level, form.curve)])
        weightings: Slots[Weighting] = Slots(Weighting(0, False))
        stocks = [
            StockRow(
                output=output,
                counter=counter,
                levels=self._routines.table(form.level, bands),
                weighting=weightings(Weighting(*self._curves.add(form.curve, THE_TIME, bands))),
            )
            for output, counter, form in self._stocks
        ]
        member_weights, slots = self._routines.add([weight for *_, weight in self._members])
        blocks = [Block(each.root, rows.folded_mask(each.reads), rows.number_mask(names)) for each, names in found]
        tables = StockTables(
            blocks=record_table(Block, blocks),
            classes=record_table(StockClass, classes),
            weighted=record_table(WeightedCounter, self._weighted),
            accrued=record_table(AccruedStock, self._accrued),
            weightings=record_table(Weighting, weightings.values),
            bands=bands.axis,
            members=record_table(Member, [Member(*each[:2], slot) for each, slot in zip(self._members, slots)]),
            member_weights=member_weights,
            sums=len(self._sums),
        )
        self.bands = bands
        return tables, record_table(StockRow, stocks), self._counters

    def _read_by(self, total: _Total) -> set[int]:
        cases = self._reachable.cases(partial(chosen_share, among=total.among))
        cases.over(self._reachable.states)
        return cases.read | self._reachable.weights[total.name].read

    def _weights(self, totals: Sequence[int], witness: Witness) -> _Weights:
        found = []
        amounts: dict[str, Amount] = {}
        for at in totals:
            name, among = self._totals[at]
            if name not in amounts:
                amounts[name] = witness.amount(self._reachable.traced.weights[name])
            if not is_constant(amounts[name].value, 0):
                weight = apply("multiply", amounts[name].value, chosen_share(witness, among))
                self._guards.setdefault((name, weight), self._rates.guards_of(amounts[name]))
                found += [] if is_constant(weight, 0) else [(at, weight)]
        return tuple(found)

    def _class(self, counter: int, weights: _Weights) -> StockClass:
        first_weighted, first_accrued, first_stock = len(self._weighted), len(self._accrued), len(self._stocks)
        counters: dict[Quantity, int] = {1.0: counter}
        for at, weight in weights:
            total = self._totals[at]
            guards = [each for each in self._guards[total.name, weight] if not self._rates.check_in_advance(each)]
            form = self._countable(weight)
            if form is None:
                self._accrue(total, weight, guards)
                continue
            if form.personal not in counters:
                counters[form.personal] = self._counters
                self._counters += 1
                routine = self._routines.add([form.personal], guards).routine
                self._weighted.append(WeightedCounter(counters[form.personal], routine))
            self._count(total, counters[form.personal], form)
        by_age = any(form.banded for *_, form in self._stocks[first_stock:])
        is_personal = by_age or len(counters) > 1
        return StockClass(first_weighted, len(self._weighted), first_accrued, len(self._accrued), by_age, is_personal)

    def _countable(self, weight: Quantity) -> RateForm | None:
        """Its form, if the ledger can follow it from changes alone."""
        if weight not in self._forms:
            form = form_of(weight, self._routines.rows.clocks)
            self._forms[weight] = form if form and form.variable == THE_TIME and form.banded in (None, AGE) else None
        return self._forms[weight]

    def _count(self, total: _Total, counter: int, form: RateForm) -> None:
        if total.name in self._sums and not total.among:
            if form.banded:
                raise _unreadable(total.name)
            self._members.append((self._sums.index(total.name), counter, form.level * form.curve))
        self._curves.follow(form.curve, THE_TIME)
        for output, discount in self._outputs[total]:
            self._stocks.append((output, counter, form._replace(curve=apply("multiply", form.curve, discount))))

    def _accrue(self, total: _Total, weight: Quantity, guards: list[Guard]) -> None:
        if total.name in self._sums and not total.among:
            raise _unreadable(total.name)
        for output, discount in self._outputs[total]:
            rate = self._rates.add(apply("multiply", weight, discount), f'the sum "{total.name}"', guards)
            self._accrued.append(AccruedStock(output, rate))


def _unreadable(name: str) -> ModelError:
    return ModelError(f'the people engine cannot read p.population["{name}"], which weighs by exact age or a clock')
