"""Running a study at chosen values. Every run has the same people, random numbers and draws, so all are paired."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from microsim.arrays import Array
from microsim.errors import InputError, NoDrawsError, require_known
from microsim.parameters.joint import Share
from microsim.results.statistics import STATISTICS
from microsim.studies.inputs import resolve
from microsim.studies.plan import Plan
from microsim.studies.study import Study

Axes = Mapping[Any, Sequence[Any]]


def grid(study: Study, axes: Axes, options: Mapping[str, Any]) -> pd.DataFrame:
    if options.get("out") is not None:
        raise InputError("a grid is many runs, so it has no folder. Save the table that it gives")
    choices = [_choices(names, values) for names, values in axes.items()]
    names = [name for axis in choices for name in axis[0]]
    fixed = options.get("set", {})
    if twice := [name for name in names if names.count(name) > 1 or name in fixed]:
        raise InputError(f"{twice[0]} is given twice: a parameter is either set or on one axis")
    if not names:
        raise InputError("a grid needs at least one parameter to vary")
    cells = [{name: value for part in parts for name, value in part.items()} for parts in product(*choices)]
    runs = [{**options, "set": {**fixed, **cell}, "progress": False} for cell in cells]
    checked = [resolve(study, run).parameters for run in runs]  # so that a bad value fails before anything has run
    notes: list[str] = []
    hidden = None if options.get("progress") else True
    summaries = [_summary(study, run, notes) for run in tqdm(runs, unit=" cells", disable=hidden, leave=False)]
    kept = next((each for each in summaries if isinstance(each, pd.DataFrame)), None)
    if kept is None:
        raise summaries[0]
    empty = kept.assign(**dict.fromkeys(STATISTICS[:-1], np.nan), draws_used=0)
    tables = [
        (summary if isinstance(summary, pd.DataFrame) else empty).assign(**{name: values[name].point for name in names})
        for summary, values in zip(summaries, checked)
    ]
    table = pd.concat(tables, ignore_index=True)
    return _with_notes(table[[*names, *table.columns.drop(names)]], notes)


def _summary(study: Study, options: Mapping[str, Any], notes: list[str]) -> Any:
    """A cell in which calibration keeps no draw is left empty, so that the other cells are not lost."""
    try:
        results = study.run(**options)
    except NoDrawsError as error:
        notes.append(f"Some cells are empty: {error}.")
        return error
    notes.extend(results._notes)
    return results.summary


def _with_notes(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    table.attrs["notes"] = list(dict.fromkeys(notes))
    return table


def _choices(names: Any, values: Sequence[Any]) -> list[dict[str, Any]]:
    """Several names on one axis move together."""
    rows = [{names: value} if isinstance(names, str) else dict(zip(names, value)) for value in values]
    if not rows or (not isinstance(names, str) and any(len(value) != len(names) for value in values)):
        raise InputError(f"the axis {names} needs values, and one for each of its names at every step")
    return rows


def one_way(study: Study, ranges: Mapping[str, Sequence[float]] | None, options: Mapping[str, Any]) -> pd.DataFrame:
    if options.get("draws") not in (None, 1) or options.get("by"):
        raise InputError("one-way ranges hold the other parameters at their point values, so they take no draws or by")
    options = {"engine": "expected", **options, "point": True}
    plan = Plan.of(study, options)
    uncertain, chosen = plan.scopes.uncertain, ranges is not None
    if ranges is None:
        ranges = {name: list(each.distribution.quantiles(np.array([0.025, 0.975]))) for name, each in uncertain.items()}
    if not ranges:
        raise InputError("this study has no uncertain parameters, so give the ranges to vary")
    parameters = {**plan.inputs.parameters, **{name: each.parameter for name, each in uncertain.items()}}
    changes: list[tuple[str, Any]] = []
    for name, ends in ranges.items():
        require_known("parameter", name, parameters)
        if len(ends) != 2:
            raise InputError(f"the range of {name} must be a low and a high value")
        changes += [(name, parameters[name].with_value(name, end).value) for end in ends]
    in_columns = [change for change in changes if change[0] in uncertain]
    base, *found = _at_points(plan, [("", 0.0), *in_columns])
    values = dict(zip(in_columns, found))
    for name, value in set(changes) - set(in_columns):  # A fixed value may steer an `if`, so it is traced afresh.
        changed = Plan.of(study, {**options, "set": {**options.get("set", {}), name: value}})
        values[name, value] = _at_points(changed, [("", 0.0)])[0]
    rows = [
        (
            figure.arm,
            figure.name,
            figure.unit,
            low[0],
            low[1],
            high[1],
            values[low].get(figure),
            point,
            values[high].get(figure),
        )
        for figure, point in base.items()
        for low, high in zip(changes[::2], changes[1::2])
    ]
    columns = ["arm", "outcome", "unit", "parameter", "low", "high", "at_low", "at_point", "at_high"]
    table = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[-3:], float))
    rank = {name: at for at, name in enumerate(study.headline or [figure.name for figure in base if figure.paired])}
    table = table.sort_values("outcome", key=lambda names: names.map(rank), kind="stable", ignore_index=True)
    table.attrs["units"] = {name: parameters[name].unit for name in ranges}
    return _with_notes(table, plan.inputs.notes + plan.scopes.notes(list(plan.courses), list(ranges) if chosen else []))


def _other_shares(plan: Plan, column: str) -> list[str]:
    """The columns that add up to a constant with this one, if it is a share of a Dirichlet."""

    def group(name: str) -> object:
        share = plan.inputs.believed.get(name, plan.scopes.uncertain[name].distribution)
        return (share.group, name.partition("[")[2]) if isinstance(share, Share) else name

    return [name for name in plan.scopes.uncertain if name != column and group(name) == group(column)]


def _move(columns: Mapping[str, Array], row: int, name: str, value: float, others: Sequence[str]) -> None:
    """The other shares give way in proportion."""
    rest = sum(columns[other][row] for other in others)
    left = rest + columns[name][row] - value
    if others and (left < -1e-12 or (not rest and left > 1e-12)):
        raise InputError(f"with {name} at {value:g}, its Dirichlet's shares cannot add up to 1")
    for other in others if rest else ():
        columns[other][row] *= max(left, 0) / rest
    columns[name][row] = value


def _at_points(plan: Plan, changes: Sequence[tuple[str, float]]) -> list[dict[Any, float]]:
    """The outcomes with one value changed at a time. Every row is draw 0, and so has the same random numbers."""
    draws = np.zeros(len(changes), int)
    columns: dict[str, Array] = plan.sample.columns(draws)
    for row, (name, value) in enumerate(changes):
        if name:
            _move(columns, row, name, value, _other_shares(plan, name))
    chunk = plan.compute(draws, columns)
    if len(chunk.accepted) == len(changes):
        return [{f: value for f, value in zip(plan.figures, row) if not f.series} for row in chunk.values]
    if len(changes) == 1:
        if not changes[0][0]:
            raise InputError(f"the run at the point values was rejected: {chunk.reasons[0]}")
        return [{}]
    return [_at_points(plan, [change])[0] for change in changes]
