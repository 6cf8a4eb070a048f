"""One draw's events, each listed once with the arms in which it happened."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.symbols import node
from microsim.stages.batch import Batch
from microsim.states.measurements import SAME_TIME, MeasurementPlan, plain_reading
from microsim.states.path_effects import AGE
from microsim.states.people.forming import Forming
from microsim.states.people.kernel.moves import FOUNDED
from microsim.states.people.kernel.records import BIRTH, CHILDBIRTH, VISIT, Logs
from microsim.states.people.layout.event_layout import EventLayout
from microsim.states.people.reachable import APPLY
from microsim.states.people.rows import RowFormat
from microsim.states.people.simulation import Simulation
from microsim.states.people.stages import PeopleArm
from microsim.states.people.starters import Starters
from microsim.states.traced_model import TracedModel
from microsim.trees.listing import compact

SAME_ON_A_CURVE = 1e-4
"""Arms may cut a smooth rate into different pieces, which can move the same event by minutes."""
_PERSON = ["(slot)", "(generation)"]
_PARENT, _INFECTOR, _INDEX = "parent", "infected_by", "visit_for"
"""The columns for a second person."""
_DECIMALS = 8
"""Of a listed time. Events whose times differ by less, as 0.3 and 0.1 + 0.2 do, keep the order in which they came."""


def list_events(
    traced: TracedModel, arms: Mapping[str, PeopleArm], tallies: Sequence[str], batch: Batch
) -> pd.DataFrame:
    """A newborn's id is that of its slot and its generation: "17+2" is the second to replace person 17."""
    own = {"time", "event", "change", "differs", *_second_people(traced)}
    for name in own.intersection([*traced.attributes.names, *tallies]):
        raise ModelError(f'the list of events has a column "{name}" of its own. Rename the attribute or the tally')
    readings = [node("reading", (), plain_reading("count", name)) for name in tallies]
    plans = {arm: MeasurementPlan(traced, readings, *arm.span, windows=True) for arm in arms.values()}
    marks = {arm: plan.times(batch.columns, 1) for arm, plan in plans.items()}
    frames: dict[PeopleArm, list[pd.DataFrame]] = {arm: [] for arm in plans}
    simulation = Simulation(plans)
    for arm, stage, result in simulation.logged(batch, marks):
        layout = simulation.phases[stage].layout
        frames[arm].append(_events(arm.starters, layout, simulation.formings[arm], tallies, result.logs))
    by_arm = [pd.concat(frames[arm]).assign(**{"(arm)": name}) for name, arm in arms.items()]
    for frame in by_arm:
        frame["(step)"] = frame.round({"time": _DECIMALS}).groupby([*_PERSON, "time"]).cumcount()
    rows = pd.concat(by_arm, ignore_index=True)
    curved = any(phase.layout.curves.is_curved for phase in simulation.phases.values())
    numbers = traced.attributes.numbers
    which = _same_events(rows, traced, tallies, SAME_ON_A_CURVE if curved else SAME_TIME)
    events = rows.drop(columns="(arm)").iloc[np.unique(which, return_index=True)[1]].reset_index(drop=True)
    flags = {f"in[{arm}]": np.isin(np.arange(len(events)), which[rows["(arm)"] == arm]) for arm in arms}
    events = events.assign(**{name: flag.astype(np.int8) for name, flag in flags.items()})
    events["differs"] = ~np.logical_and.reduce(list(flags.values()))
    events["differs"] = events.groupby(_PERSON)["differs"].transform("any")
    events = events.round(dict.fromkeys(["time", *traced.clocks], _DECIMALS))
    for name in (*tallies, *(name for name in numbers if name not in traced.clocks)):
        events[name] = compact(events[name].to_numpy())
    events = events.sort_values([*_PERSON, "time", "(step)"], kind="stable", ignore_index=True)
    starters = next(iter(arms.values())).starters
    ids = _ids(starters, events.pop("(slot)"), events.pop("(generation)"))
    sources = pd.Series(_ids(starters, events.pop("(source)"), events.pop("(source_generation)")), dtype="str")
    role = events.pop("(role)")
    for name in _second_people(traced):
        events.insert(2, name, sources.where(role == name, ""))
    events.insert(0, "id", ids)
    return events.drop(columns=["(step)", "(kind)"]).astype({"event": "str", "change": "str"})


def _second_people(traced: TracedModel) -> list[str]:
    has = {_PARENT: traced.has_children, _INFECTOR: traced.infections, _INDEX: traced.group_effects.trees}
    return [name for name, is_needed in has.items() if is_needed]


def _same_events(rows: pd.DataFrame, traced: TracedModel, tallies: Sequence[str], tolerance: float) -> Array:
    """A number for each row, shared by the rows of other arms that differ from it only by the engine's error."""
    measured = ["time", *traced.attributes.numbers, *tallies]
    kind = (
        rows.groupby(list(rows.columns.drop(["(arm)", "change", *measured])), sort=False, dropna=False)
        .ngroup()
        .to_numpy()
    )
    for name in measured:
        values = rows[name].to_numpy()
        order = np.lexsort((values, kind))
        allowed = tolerance * (1 if name in ("time", *traced.clocks) else np.abs(values[order][1:]) + 1)
        is_new = np.append(True, (np.diff(kind[order]) != 0) | (np.diff(values[order]) > allowed))
        kind = np.cumsum(is_new[: len(order)])[np.argsort(order)]
    repeat = rows.groupby([kind, "(arm)"]).cumcount().to_numpy()
    return np.unique(kind * (repeat.max(initial=0) + 1) + repeat, return_inverse=True)[1]


def _events(
    starters: Starters, layout: EventLayout, forming: Forming, tallies: Sequence[str], logs: Logs
) -> pd.DataFrame:
    """Attributes are those after the event, or before a death. Columns in brackets are only for this module.

    `(kind)` is the change in words, without its numbers.
    """
    traced, rows, log = starters.traced, starters.rows, logs.events
    width = len(layout.rows.column) + len(traced.attributes.groups)
    before, after, amounts = np.split(logs.amounts, [width, 2 * width], axis=1)
    for column in map(rows.column.__getitem__, rows.clocks):
        before[:, column] = log["time"] - before[:, column]
        after[:, column] = log["time"] - after[:, column]
    shown = np.where(log["is_death"][:, None], log["before"], log["after"])
    numbers = np.where(log["is_death"][:, None], before, after)
    kind = _changes_of_category(rows, log)
    change = kind.copy()
    for column, name in enumerate(traced.attributes.numbers):
        for at in np.flatnonzero((before[:, column] != after[:, column]) & ~log["is_birth"] & ~log["is_death"]):
            words = f"{name}: {before[at, column]:.4g} -> {after[at, column]:.4g}"
            change[at] = f"{change[at]}; {words}" if change[at] else words
    by_group = {}
    for column, name in enumerate(traced.attributes.groups, len(layout.rows.column)):
        old, new = (_group_names(each[:, column], forming.labels(name)) for each in (before, after))
        for at in np.flatnonzero((old != new) & ~log["is_birth"] & ~log["is_death"]):
            words = f"{name}: {old[at] or 'none'} -> {new[at] or 'none'}"
            change[at] = f"{change[at]}; {words}" if change[at] else words
        by_group[name] = pd.Series(np.where(log["is_death"], old, new), dtype="str")
    is_visit = log["event"] == VISIT
    by_number = {name: numbers[:, rows.column[name]] for name in traced.attributes.numbers}
    frame = pd.DataFrame(
        {
            "time": log["time"],
            "event": _event_names(traced, layout, log),
            "change": change,
            "(kind)": kind,
            **{name: column for name, column in by_number.items() if name == AGE},
            **{name: _as_array(levels)[rows.ranks(shown, name)] for name, levels in traced.attributes.levels.items()},
            **by_number,
            **by_group,
            **dict(zip(tallies, amounts.T)),
            "(role)": np.where(log["is_birth"], _PARENT, np.where(is_visit, _INDEX, _INFECTOR)),
            "(slot)": _identities(starters, log["slot"], log["key"]),
            "(generation)": _generations(starters, log["slot"], log["generation"]),
            "(source)": np.where(log["source"] != 0, _identities(starters, log["source_slot"], log["source"]), -1),
            "(source_generation)": _generations(starters, log["source_slot"], log["source_generation"])
            * (log["source"] != 0),
        }
    )
    return frame[(change != "") | amounts.any(axis=1)]


def _event_names(traced: TracedModel, layout: EventLayout, log: Array) -> pd.Series:
    names = dict(enumerate([*traced.routes, *(each.name for each in traced.triggers)]))
    names |= {BIRTH: "birth", CHILDBIRTH: "birth"}
    names |= {BIRTH - at: each.name for at, each in enumerate(traced.arrivals, 1)}
    visits = [f"{route} (visit)" for route in layout.visit_routes]
    rows = zip(log["event"].tolist(), log["visit"].tolist())
    return pd.Series(
        [visits[visit] if event == VISIT else names.get(event, APPLY) for event, visit in rows], dtype="str"
    )


def _group_names(labels: Array, given: Array | None) -> Array:
    """A starting group has the id that a table gave it, or else a number. No group has none."""

    def name(label: int) -> str:
        if label >= FOUNDED:
            return f"new-{label - FOUNDED:012x}"
        return "" if not label else str(label - 1 if given is None else given[label - 1])

    return np.array(list(map(name, labels.astype(np.int64).tolist())), object)


def _as_array(levels: Sequence[object]) -> Array:
    return np.array(levels, object if len(set(map(type, levels))) > 1 else None)


def _changes_of_category(rows: RowFormat, log: Array) -> Array:
    pairs, pair = np.unique(
        np.hstack([log["before"] * ~log["is_birth"][:, None], log["after"]]), axis=0, return_inverse=True
    )
    parts: list[list[str]] = [[] for _ in pairs]
    for name, levels in rows.attributes.levels.items():
        old, new = rows.ranks(pairs[:, :2], name), rows.ranks(pairs[:, 2:], name)
        for at in np.flatnonzero(old != new):
            parts[at].append(f"{name}: {levels[old[at]]} -> {levels[new[at]]}")
    words = np.array(["; ".join(each) for each in parts], object)[pair.ravel()]
    words[log["is_birth"]] = np.where(log["event"][log["is_birth"]] < BIRTH, "arrives", "born")
    words[log["is_death"]] = "dies"
    return words


_KEYED = 2**48
"""In an open population the order of births differs between arms, so a new person is known by their key, plus this."""


def _identities(starters: Starters, slots: Array, keys: Array) -> Array:
    is_keyed = starters.traced.is_open & (slots >= len(starters.keys))
    return np.where(is_keyed, _KEYED + (keys >> np.uint64(16)).astype(np.int64), slots)


def _generations(starters: Starters, slots: Array, generations: Array) -> Array:
    return np.where(starters.traced.is_open & (slots >= len(starters.keys)), 0, generations)


def _ids(starters: Starters, slots: pd.Series, generations: pd.Series) -> list[str]:
    size, table = len(starters.keys), starters.table

    def label(slot: int, generation: int) -> str:
        if slot >= _KEYED:
            return f"new-{slot - _KEYED:012x}"
        first = f"born-{slot - size}" if slot >= size else table.ids[slot] if table else slot
        return "" if slot < 0 else f"{first}+{generation}" if generation else str(first)

    return list(map(label, slots.tolist(), generations.tolist()))
