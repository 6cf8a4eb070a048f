"""Checking all that was traced for a run, at a spread of draws, times and people."""

from collections.abc import Iterable, Mapping, Sequence
from math import ceil, floor

import numpy as np

from microsim.arrays import Array, Columns
from microsim.expressions.plain import Points, scattered
from microsim.expressions.symbols import Expr, Quantity, as_value
from microsim.people.attribute_cells import AGE
from microsim.stages.declarations import Advance, Start, Steady
from microsim.stages.setup import Setup
from microsim.tracing.checking import Formula, check_formulas, check_tracer, check_words

FEWEST_POINTS = 48
MOST_VALUES = 400
"""How many whole years, or values of one number, are tried at most."""


def verify(setup: Setup, formulas: Sequence[Formula], stages: Iterable[object], draws: Columns) -> list[str]:
    """Refuse a function that does not do what was traced. Gives notes on what is only doubtful."""
    tracers = [*([setup.cohort.tracer] if setup.cohort else []), *setup.tracers.values()]
    points = _points(setup, _stage_times(stages), draws)
    notes = check_words(tracers, setup.attributes)
    for tracer in tracers:
        notes += check_tracer(tracer, points)
    return notes + check_formulas(formulas, points)


def _stage_times(stages: Iterable[object]) -> list[Quantity]:
    stages = list(stages)
    starts = [stage.at for stage in stages if isinstance(stage, Start | Steady)] or [0.0]
    ends = [stage.to for stage in stages if isinstance(stage, Advance)]
    return list(dict.fromkeys(map(as_value, [*starts, *ends])))


def _points(setup: Setup, stage_times: Sequence[Quantity], draws: Columns) -> Points:
    """Round numbers come first, since they are what a function may single out."""
    first_draw = Points({name: column[:1] for name, column in draws.items()}, np.zeros(1), {})
    moments = np.nan_to_num([first_draw.at(time, 0) for time in stage_times], posinf=0, neginf=0)
    times = np.r_[moments, _spread(moments.min(), moments.max())]
    numbers = {name: _values_of(name, setup, np.ptp(moments)) for name in setup.attributes.numbers}
    size = max(FEWEST_POINTS, len(times), *map(len, numbers.values()))
    return Points(_repeated(draws, size), np.resize(times, size), _repeated(numbers, size))


def _repeated(columns: Mapping[str, Array], size: int) -> dict[str, Array]:
    return {name: np.resize(column, size) for name, column in columns.items()}


def _spread(low: float, high: float) -> Array:
    """The whole numbers of a range, and some others."""
    whole = np.arange(ceil(low), floor(high) + 1, ceil((high - low + 1) / MOST_VALUES), dtype=float)
    return np.r_[whole, low + (high - low) * scattered("spread", 23)]


def _values_of(name: str, setup: Setup, years: float) -> Array:
    """Values that people have of a number, or come to have in a model in which `years` pass."""
    given = [table.numbers[name] for table in (setup.population, setup.own_table) if table]
    traces = setup.cohort.tracer.origins if setup.cohort else {}
    drawn = [fork.histogram.support for trace in traces for fork in trace.forks if fork.histogram and fork.name == name]
    fixed = [leaf.result.get(name) for trace in traces for leaf in trace.leaves]
    distinct = np.unique(np.concatenate([np.ravel(drawn), [x for x in fixed if isinstance(x, int | float)], *given]))
    if _is_worked_out(name, setup):
        kind = setup.attributes.kinds[name]
        distinct = np.union1d(distinct, np.clip([0.0, 1.0, 10.0], kind.low, kind.high))
    if not len(distinct):
        return np.zeros(1)
    years *= name == AGE or name in setup.attributes.clocks
    low, high = (min(distinct[0], 0.0), distinct[-1] + years) if years else (distinct[0], distinct[-1])
    if len(distinct) > MOST_VALUES:
        distinct = distinct[distinct % 1 == 0][:MOST_VALUES]
    return np.r_[distinct, np.setdiff1d(_spread(low, high), distinct)]


def _is_worked_out(name: str, setup: Setup) -> bool:
    """Whether any function gives a number a value of its own, so that the starting people's are no guide."""
    starting = [setup.cohort.tracer] if setup.cohort else []
    given = [
        (tracer, returned[name])
        for tracer in [*starting, *setup.tracers.values()]
        for origin in tracer.origins.values()
        for returned in origin.returned.values()
        if isinstance(returned, Mapping) and name in returned
    ]
    itself = setup.attributes.default[setup.attributes.index[name]]
    return name in setup.attributes.clocks or any(
        value is not itself and (isinstance(value, Expr) or (tracer not in starting and name != AGE))
        for tracer, value in given
    )
