"""One draw's events, each listed once with the arms in which it happened."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.expressions.symbols import node
from microsim.stages.batch import Batch
from microsim.states.arms import ArmPhases
from microsim.states.measurements import SAME_TIME, MeasurementPlan, plain_reading
from microsim.states.people.effects import LOG_FIELDS
from microsim.states.people.records import BIRTH, DEAD
from microsim.states.people.simulation import Simulation
from microsim.states.state_space import StateSpace
from microsim.states.traced_model import TracedModel
from microsim.trees.listing import compact

SAME_ON_A_CURVE = 1e-4
"""Arms may cut a smooth rate into different pieces, which can move the same event by minutes."""


def list_events(
    traced: TracedModel, arms: Mapping[str, ArmPhases], tallies: Sequence[str], batch: Batch
) -> pd.DataFrame:
    """A newborn's id is that of its slot and its generation: "17+2" is the second to replace person 17."""
    readings = [node("reading", (), plain_reading("count", name)) for name in tallies]
    measurement_plans = {
        arm_phases: MeasurementPlan(traced, readings, *arm_phases.span, windows=True) for arm_phases in arms.values()
    }
    marks = {arm_phases: measurements.times(batch.columns, 1) for arm_phases, measurements in measurement_plans.items()}
    frames: dict[ArmPhases, list[pd.DataFrame]] = {arm_phases: [] for arm_phases in measurement_plans}
    simulation = Simulation(measurement_plans)
    for arm_phases, phase, phase_result in simulation.phase_results(batch, marks, log=True):
        frames[arm_phases].append(_events(arm_phases.phases[phase].space, tallies, phase_result.events))
    by_arm = [pd.concat(frames[arm_phases]).assign(arm=arm) for arm, arm_phases in arms.items()]
    for frame in by_arm:
        frame["step"] = frame.groupby(["slot", "time"]).cumcount()
    rows = pd.concat(by_arm, ignore_index=True)
    curved = any(
        people_phase.layout.timeline.is_curved
        for phases in simulation.people_phases.values()
        for people_phase in phases
    )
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
    ids = _ids(traced, events.pop("slot"), events.pop("generation"))
    events.insert(2, "infected_by", _ids(traced, events.pop("source"), events.pop("source_generation")))
    events.insert(0, "id", ids)
    return events.drop(
        columns=["step", *([] if traced.infections else ["infected_by"]), *([] if traced.aged else ["age"])]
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


def _events(space: StateSpace, tallies: Sequence[str], log: Array) -> pd.DataFrame:
    """Attributes are those after the event, or before a death. Learning more about a propensity is no event."""
    traced, fields = space.traced, dict(zip(LOG_FIELDS, log.T))
    before, after, event = (fields[name].astype(int) for name in ("before", "after", "event"))
    pairs, pair = np.unique(before * (len(space.states) + 1) + after + 1, return_inverse=True)
    moves = [divmod(each, len(space.states) + 1) for each in pairs]
    change = np.array([_change(space, first, second - 1) for first, second in moves], object)[pair]
    names = dict(enumerate([each.name for each in traced.events] + [each.name for each in traced.triggers])) | {
        BIRTH: "birth"
    }
    state = np.where(after == DEAD, before, after)
    frame = pd.DataFrame(
        {
            "time": fields["time"],
            "event": pd.Series(event).map(lambda index: names.get(index, "apply")),
            "change": change,
            "age": fields["age"] if traced.aged else 0.0,
            **{
                n: np.array([each[traced.attributes.index[n]] for each in space.states])[state]
                for n in traced.attributes.levels
            },
            **dict(zip(tallies, log[:, len(LOG_FIELDS) :].T)),
            **{name: fields[name].astype(int) for name in ("slot", "generation", "source", "source_generation")},
        }
    )
    return frame[(change != "") | log[:, len(LOG_FIELDS) :].any(axis=1)]


def _change(space: StateSpace, before: int, after: int) -> str:
    if DEAD in (before, after):
        return "born" if before == DEAD else "dies"
    attributes, old, new = space.traced.attributes, space.states[before], space.states[after]
    indices = {name: attributes.index[name] for name in attributes.levels}
    return "; ".join(f"{name}: {old[at]} -> {new[at]}" for name, at in indices.items() if old[at] != new[at])


def _ids(traced: TracedModel, slots: pd.Series, generations: pd.Series) -> list[str]:
    size, population = traced.setup.size, traced.setup.population

    def label(slot: int, generation: int) -> str:
        first = f"born-{slot - size}" if slot >= size else population.ids[slot] if population else slot
        return "" if slot < 0 else f"{first}+{generation}" if generation else str(first)

    return list(map(label, slots.tolist(), generations.tolist()))
