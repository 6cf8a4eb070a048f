"""Person-time, from changes alone: someone to whom nothing happens costs nothing but their birthdays.

Only a sum whose weight follows a clock smoothly, or a clock other than age, is accrued person by person.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined, kernel
from microsim.states.people.kernel.axes import MARKS, Axes, passed, point
from microsim.states.people.kernel.hazards import integral, use_up
from microsim.states.people.kernel.interpreter import Subject, alone, evaluate, report, try_routine
from microsim.states.people.kernel.quadrature import INVALID_WITHIN
from microsim.states.people.kernel.records import LIVING, Change, Curves, Run, categories_of
from microsim.states.people.kernel.tables import Categories, Integer, Weighting, look_up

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
def _note(run: Run, page: Array, band: Integer, old: Integer, new: Integer, time: float, people: float) -> None:
    """Move people from one counter to another, in one band. Nothing reads counter 0, which stands for none."""
    left = page[np.uint32(band), np.uint32(old)]
    joined = page[np.uint32(band), np.uint32(new)]
    left[0] -= people
    left[1] -= people * (time - run.start)
    joined[0] += people
    joined[1] += people * (time - run.start)
    weightings = run.tables.stocks.weightings
    for index in range(1, len(weightings)):
        so_far = people * _weighted_time(run.program.axes, run.curves, weightings[np.uint32(index)], band, time)
        left[np.uint32(1 + index)] -= so_far
        joined[np.uint32(1 + index)] += so_far


@inlined
def _transfer(run: Run, book: Integer, at: Integer, old: Integer, new: Integer, time: float, people: float) -> None:
    """Between counters that tell no ages apart, and so keep everyone in the first band."""
    run.ledger.counts[np.uint32(book), np.uint32(old)] -= people
    run.ledger.counts[np.uint32(book), np.uint32(new)] += people
    _note(run, run.ledger.changes[np.uint32(book), np.uint32(at)], 0, old, new, time, people)


@inlined
def join_class(
    run: Run, book: Integer, at: Integer, stock_class: Integer, subject: Subject, time: float, sign: float
) -> None:
    """Enter someone in a class's counters from `time`, in interval `at`, to the end. A sign of -1 takes that back."""
    stocks = run.tables.stocks
    about = stocks.classes[stock_class]
    counter, people = np.int64(stock_class), sign
    for index in range(np.int64(about.first_weighted), np.int64(about.end_weighted) + 1):
        run.ledger.counts[book, counter] += people
        _stay(run, book, at, counter, subject.numbers[run.tables.age] if about.by_age else np.nan, time, people)
        if index < about.end_weighted:
            counter = np.int64(stocks.weighted[index].counter)
            people = sign * evaluate(run.program, stocks.weighted[index].routine, subject, time, run.failure)


@inlined
def _stay(run: Run, book: Integer, at: Integer, counter: Integer, born: float, time: float, people: float) -> None:
    """Through each birthday that changes their band. Without a date of birth, they stay in the first."""
    axes, bands = run.program.axes, run.tables.stocks.bands
    band = passed(axes, bands, time - born)
    leaving = False
    while True:  # One call of `_note` serves for entering a band and for leaving it, which keeps the kernel small.
        _note(
            run,
            run.ledger.changes[np.uint32(book), np.uint32(at)],
            band,
            0,
            counter,
            time,
            -people if leaving else people,
        )
        if leaving:
            band += 1
        else:
            time = born + point(axes, bands, band)
            if not time < run.end:
                return
            at = interval(run, time)
        leaving = not leaving


@inlined
def move(run: Run, book: Integer, index: Integer, change: Change, was_alive: bool, at: Integer, time: float) -> None:
    """Take someone out of the classes that they were in, and into those of who they are now."""
    person, lookups, stocks = run.store.records[np.uint32(index)], run.tables.lookups, run.tables.stocks
    run.ledger.counts[np.uint32(book), LIVING] += np.int64(person.alive) - np.int64(was_alive)
    for block in stocks.blocks:
        numbers_differ = block.numbers & change.numbers != 0
        if person.alive == was_alive and not (numbers_differ or block.reads & change.categories):
            continue
        old = look_up(lookups, block.lookup, change.before) if was_alive else 0
        new = look_up(lookups, block.lookup, categories_of(person)) if person.alive else 0
        if not block.numbers or not (
            stocks.classes[np.uint32(old)].is_personal | stocks.classes[np.uint32(new)].is_personal
        ):
            _transfer(run, book, at, old, new, time, 1.0)
        elif old != new or numbers_differ:
            for joins in range(2):
                is_earlier = change.numbers and not joins
                subject = alone(run.store.earlier if is_earlier else run.store.numbers[index], person.key)
                join_class(run, book, at, new if joins else old, subject, time, 2.0 * joins - 1)


@inlined
def begin_accrual(run: Run, index: Integer, time: float) -> None:
    run.store.numbers[np.uint32(index), _ACCRUED] = time


@called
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
                ledger.totals[0, at, stock.output] += use_up(run, stock.rate, subject, start, end, np.inf)[1]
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
    stocks: Array,
    weightings: Array,
    levels: Array,
    marks: Array,
    changes: Array,
    before: Array,
    at: Array,
) -> None:
    """Each stock's total `before` each mark and its level `at` it, given each weighting's `levels` by band and mark."""
    for stock in stocks:
        for band in range(levels.shape[1]):
            weight = registers[stock.levels + band]
            people = arrivals = 0.0
            for mark in range(len(before) if weight else 0):
                time = marks[mark]
                people += changes[mark, band, stock.counter, 0]
                arrivals += changes[mark, band, stock.counter, 1 + stock.weighting]
                if stock.weighting:
                    so_far = _weighted_time(axes, curves, weightings[stock.weighting], band, time)
                else:
                    so_far = time - marks[0]
                before[mark, stock.output] += weight * (people * so_far - arrivals)
                at[mark, stock.output] += weight * people * levels[stock.weighting, band, mark]
