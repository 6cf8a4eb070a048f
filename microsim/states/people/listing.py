"""One draw's events, each listed once with the arms in which it happened."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.expressions.symbols import node
from microsim.stages.engines import Batch
from microsim.stages.readings import Reading
from microsim.states.machine import Machine
from microsim.states.outputs import SAME_TIME, Gauge
from microsim.states.people.happenings import LOG_FIELDS
from microsim.states.people.records import BIRTH, DEAD
from microsim.states.people.simulation import Simulation
from microsim.states.rules import Rules
from microsim.trees.listing import compact

SAME_ON_A_CURVE = 1e-4
"""Arms may cut a smooth rate into different pieces, which can move the same event by minutes."""


def list_events(rules: Rules, arms: Mapping[str, Any], tallies: Sequence[str], batch: Batch) -> pd.DataFrame:
    """A newborn's id is that of its slot and its generation: "17+2" is the second to replace person 17."""
    readings = [node("reading", (), Reading(None, "count", name, None, None, 0.0, (), 0.0, False)) for name in tallies]
    gauges = {route: Gauge(rules, readings, *route.span, windows=True) for route in arms.values()}
    marks = {route: gauge.times(batch.columns, 1) for route, gauge in gauges.items()}
    frames: dict[Any, list[pd.DataFrame]] = {route: [] for route in gauges}
    simulation = Simulation(gauges)
    for route, leg, journey in simulation.journeys(batch, marks, log=True):
        frames[route].append(_events(route.legs[leg].machine, tallies, journey.events))
    by_arm = [pd.concat(frames[route]).assign(arm=arm) for arm, route in arms.items()]
    for frame in by_arm:
        frame["step"] = frame.groupby(["slot", "time"]).cumcount()
    rows = pd.concat(by_arm, ignore_index=True)
    curved = any(crossing.layout.timeline.is_curved for legs in simulation.crossings.values() for crossing in legs)
    which = _same_events(rows, tallies, SAME_ON_A_CURVE if curved else SAME_TIME)
    events = rows.drop(columns="arm").iloc[np.unique(which, return_index=True)[1]].reset_index(drop=True)
    flags = {f"in[{arm}]": np.isin(np.arange(len(events)), which[rows["arm"] == arm]) for arm in arms}
    events = events.assign(**{name: flag.astype(np.int8) for name, flag in flags.items()})
    events["differs"] = ~np.logical_and.reduce(list(flags.values()))
    events["differs"] = events.groupby(["slot", "generation"])["differs"].transform("any")
    events = events.round({"time": 8, "age": 8})
    for name in tallies:
        events[name] = compact(events[name].to_numpy())
    events = events.sort_values(["slot", "generation", "time", "step"], kind="stable", ignore_index=True)
    ids = _ids(rules, events.pop("slot"), events.pop("generation"))
    events.insert(2, "infected_by", _ids(rules, events.pop("source"), events.pop("source_generation")))
    events.insert(0, "id", ids)
    return events.drop(
        columns=["step", *([] if rules.infections else ["infected_by"]), *([] if rules.aged else ["age"])]
    )


def _same_events(rows: pd.DataFrame, tallies: Sequence[str], tolerance: float) -> Array:
    """A number for each row, shared by the rows of other arms that differ from it only by the engine's error."""
    measured = ["time", "age", *tallies]
    kind = rows.groupby(list(rows.columns.drop(["arm", *measured])), sort=False, dropna=False).ngroup().to_numpy()
    for name in measured:
        values = rows[name].to_numpy()
        order = np.lexsort((values, kind))
        allowed = tolerance * (np.abs(values[order][1:]) + 1 if name in tallies else 1)
        is_new = np.append(True, (np.diff(kind[order]) != 0) | (np.diff(values[order]) > allowed))
        kind = np.cumsum(is_new[: len(order)])[np.argsort(order)]
    repeat = rows.groupby([kind, "arm"]).cumcount().to_numpy()
    return np.unique(kind * (repeat.max(initial=0) + 1) + repeat, return_inverse=True)[1]


def _events(machine: Machine, tallies: Sequence[str], log: Array) -> pd.DataFrame:
    """Attributes are those after the event, or before a death. Learning more about a propensity is no event."""
    rules, fields = machine.rules, dict(zip(LOG_FIELDS, log.T))
    before, after, event = (fields[name].astype(int) for name in ("before", "after", "event"))
    pairs, pair = np.unique(before * (len(machine.states) + 1) + after + 1, return_inverse=True)
    moves = [divmod(each, len(machine.states) + 1) for each in pairs]
    change = np.array([_change(machine, first, second - 1) for first, second in moves], object)[pair]
    names = dict(enumerate([each.name for each in rules.events] + [each.name for each in rules.triggers])) | {
        BIRTH: "birth"
    }
    state = np.where(after == DEAD, before, after)
    frame = pd.DataFrame(
        {
            "time": fields["time"],
            "event": pd.Series(event).map(lambda index: names.get(index, "apply")),
            "change": change,
            "age": fields["age"] if rules.aged else 0.0,
            **{
                n: np.array([each[rules.attributes.index[n]] for each in machine.states])[state]
                for n in rules.attributes.levels
            },
            **dict(zip(tallies, log[:, len(LOG_FIELDS) :].T)),
            **{name: fields[name].astype(int) for name in ("slot", "generation", "source", "source_generation")},
        }
    )
    return frame[(change != "") | log[:, len(LOG_FIELDS) :].any(axis=1)]


def _change(machine: Machine, before: int, after: int) -> str:
    if DEAD in (before, after):
        return "born" if before == DEAD else "dies"
    attributes, old, new = machine.rules.attributes, machine.states[before], machine.states[after]
    indices = {name: attributes.index[name] for name in attributes.levels}
    return "; ".join(f"{name}: {old[at]} -> {new[at]}" for name, at in indices.items() if old[at] != new[at])


def _ids(rules: Rules, slots: pd.Series, generations: pd.Series) -> list[str]:
    size, population = rules.setup.size, rules.setup.population

    def label(slot: int, generation: int) -> str:
        first = f"born-{slot - size}" if slot >= size else population.ids[slot] if population else slot
        return "" if slot < 0 else f"{first}+{generation}" if generation else str(first)

    return list(map(label, slots.tolist(), generations.tolist()))
