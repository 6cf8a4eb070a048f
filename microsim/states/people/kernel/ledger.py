"""Person-time, from changes alone: someone to whom nothing happens costs nothing but their birthdays.

Only a sum whose weight follows a clock smoothly, or a clock other than age, is accrued person by person.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.states.people.kernel.axes import MARKS, Axes, passed, point
from microsim.states.people.kernel.hazards import integral, use_up
from microsim.states.people.kernel.interpreter import Subject, alone, evaluate, report, try_routine
from microsim.states.people.kernel.quadrature import INVALID_WITHIN
from microsim.states.people.kernel.records import Change, Curves, Ledger, Run, categories_of
from microsim.states.people.kernel.tables import NO_COLUMN, Categories, Integer, Weighting, look_up

_ACCRUED = -1
"""The last of a record's numbers is the time up to which its sums have been accrued."""


@inlined
def interval(run: Run, time: float) -> Integer:
    return min(passed(run.program.axes, MARKS, time), len(run.ledger.marks) - 1) if time > run.start else 0


@inlined
def _weighted_time(axes: Axes, curves: Curves, weighting: Weighting, band: Integer, time: float) -> float:
    row = weighting.curve + band * weighting.by_band
    return curves.signs[row] * integral(axes, curves, row, time)


@inlined
def _note(run: Run, at: Integer, band: Integer, counter: Integer, time: float, people: float) -> None:
    entry = run.ledger.changes[np.uint32(at), np.uint32(band), np.uint32(counter)]
    entry[0] += people
    entry[1] += people * (time - run.start)
    weightings = run.tables.stocks.weightings
    for index in range(1, len(weightings)):
        entry[1 + index] += people * _weighted_time(run.program.axes, run.curves, weightings[index], band, time)


@inlined
def stay(run: Run, at: Integer, counter: Integer, born: float, time: float, people: float) -> None:
    """Enter people in a counter from `time`, in interval `at`, to the end. A negative number takes that back."""
    axes, bands = run.program.axes, run.tables.stocks.bands
    run.ledger.counts[np.uint32(counter)] += people
    band = passed(axes, bands, time - born) if bands else 0
    leaving = False
    while True:  # One call of `_note` serves for entering a band and for leaving it, which keeps the kernel small.
        _note(run, at, band, counter, time, -people if leaving else people)
        if leaving:
            band += 1
        else:
            time = born + point(axes, bands, band) if bands else np.inf
            if not time < run.end:
                return
            at = interval(run, time)
        leaving = not leaving


@inlined
def join_class(run: Run, at: Integer, stock_class: Integer, subject: Subject, time: float, sign: float) -> None:
    """Enter someone in a class's counters, or with a sign of -1 take them out."""
    stocks = run.tables.stocks
    about = stocks.classes[np.uint32(stock_class)]
    born = subject.numbers[run.tables.age] if run.tables.age != NO_COLUMN else 0.0
    counter, people = np.int64(stock_class), sign
    for index in range(np.int64(about.first_weighted), np.int64(about.end_weighted) + 1):
        stay(run, at, counter, born, time, people)
        if index < about.end_weighted:
            weighted = stocks.weighted[index]
            counter = np.int64(weighted.counter)
            people = sign * evaluate(run.program, weighted.routine, subject, time, run.failure)


@inlined
def _shift(run: Run, at: Integer, counter: Integer, time: float, people: float) -> None:
    """`stay`, where there are no bands, weightings or weights. Nothing reads counter 0, so it needs no branch."""
    run.ledger.counts[np.uint32(counter)] += people
    run.ledger.changes[np.uint32(at), 0, np.uint32(counter), 0] += people
    run.ledger.changes[np.uint32(at), 0, np.uint32(counter), 1] += people * (time - run.start)


@inlined
def move(run: Run, index: Integer, change: Change, was_alive: bool, at: Integer, time: float) -> None:
    """Take someone out of the classes that they were in, and into those of who they are now."""
    person, lookups = run.store.records[np.uint32(index)], run.tables.lookups
    numbers = run.store.numbers[np.uint32(index)]
    earlier = run.store.earlier if change.numbers else numbers
    run.progress.living += np.int64(person.alive) - np.int64(was_alive)
    is_plain = run.tables.stocks.is_plain
    for block in run.tables.stocks.blocks:
        numbers_differ = block.numbers & change.numbers != 0
        if person.alive == was_alive and not (numbers_differ or block.reads & change.categories):
            continue
        old = look_up(lookups, block.lookup, change.before) if was_alive else 0
        new = look_up(lookups, block.lookup, categories_of(person)) if person.alive else 0
        if is_plain:
            _shift(run, at, old, time, -1.0)
            _shift(run, at, new, time, 1.0)
        for joins in range(2 if not is_plain and (old != new or numbers_differ) else 0):
            stock_class = new if joins else old
            if stock_class:
                join_class(
                    run, at, stock_class, alone(numbers if joins else earlier, person.key), time, 2.0 * joins - 1
                )


@inlined
def begin_accrual(run: Run, index: Integer, time: float) -> None:
    run.store.numbers[np.uint32(index), _ACCRUED] = time


@kernel
def accrue(run: Run, categories: Categories, subject: Subject, time: float, is_last: bool) -> None:
    """Add someone's person-time up to an event, and their levels at the marks that come before it."""
    stocks, ledger = run.tables.stocks, run.ledger
    since = subject.numbers[_ACCRUED]
    last = len(ledger.marks) if is_last else interval(run, time)
    for block in stocks.blocks:
        about = stocks.classes[look_up(run.tables.lookups, block.lookup, categories)]
        for stock in stocks.accrued[about.first_accrued : about.end_accrued]:
            whole = np.int64(run.tables.rates.rates[stock.rate].whole)
            run.progress.invalid_from = np.inf
            start = since
            for at in range(interval(run, since), min(last + 1, len(ledger.marks))):
                end = max(min(ledger.marks[at], time), start)
                ledger.totals[at, stock.output] += use_up(run, stock.rate, subject, start, end, np.inf)[1]
                if at < last:
                    level = evaluate(run.program, whole, subject, ledger.marks[at], run.failure)
                    ledger.levels[at, stock.output] += level
                start = end
            invalid_from = run.progress.invalid_from
            if invalid_from < np.inf:
                for ahead in (10 * INVALID_WITHIN, INVALID_WITHIN / 2):
                    report(run.program, try_routine(run.program, whole, subject, invalid_from, ahead), run.failure)


@kernel
def add_stocks(
    axes: Axes,
    curves: Curves,
    registers: Array,
    ledger: Ledger,
    stocks: Array,
    weightings: Array,
    levels: Array,
    before: Array,
) -> None:
    """Each stock's total before each mark, and its level there, given each weighting's `levels` by band and mark."""
    for stock in stocks:
        for band in range(ledger.changes.shape[1]):
            weight = registers[stock.levels + band]
            people = arrivals = 0.0
            for mark in range(len(before) if weight else 0):
                time = ledger.marks[mark]
                people += ledger.changes[mark, band, stock.counter, 0]
                arrivals += ledger.changes[mark, band, stock.counter, 1 + stock.weighting]
                if stock.weighting:
                    so_far = _weighted_time(axes, curves, weightings[stock.weighting], band, time)
                else:
                    so_far = time - ledger.marks[0]
                before[mark, stock.output] += weight * (people * so_far - arrivals)
                ledger.levels[mark, stock.output] += weight * people * levels[stock.weighting, band, mark]
