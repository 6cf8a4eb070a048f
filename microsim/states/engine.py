"""Setting a state model up for a run, and observing its arms with either engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.evaluation import Cells
from microsim.expressions.symbols import Expr, Value, same
from microsim.parameters.values import Scope
from microsim.people.population import Population
from microsim.stages.declarations import Advance, Apply, Stage
from microsim.stages.engines import Batch, Course, Ground, Period, Setup
from microsim.stages.procedure import with_given
from microsim.stages.readings import Reading
from microsim.states.expected.ages import Cohorts
from microsim.states.expected.passage import Passage
from microsim.states.legs import Leg
from microsim.states.model import StateModel
from microsim.states.outputs import Gauge
from microsim.states.positions import Origin, Position, given, observe
from microsim.states.rounds import name_rounds
from microsim.states.rules import Rules

MAX_SERIES_YEARS = 200


@dataclass(frozen=True, eq=False)
class Route:
    """One arm's observed period. If it `replays` another route, it feels that one's transmission and not its own."""

    start: Position
    legs: Sequence[Leg]
    rounds: Sequence[Mapping[str, str]]
    replays: "Route | None" = None

    @property
    def span(self) -> tuple[Value, Value]:
        return self.legs[0].start, self.legs[-1].end


class StateEngine:
    def __init__(self, model: StateModel, setup: Setup) -> None:
        self.rules = Rules(model, setup)
        self._routes: dict[tuple[Scope, bool], Route] = {}
        self._given: dict[Value, Position] = {}

    def symbols(self) -> Mapping[str, Any]:
        return self.rules.symbols

    def tallies(self, scopes: Sequence[Scope]) -> Sequence[str]:
        return self.rules.model.tallies

    def ground(self) -> Ground:
        return Origin(self.rules)

    def stages(self, declared: Sequence[Stage]) -> Sequence[Stage]:
        if not declared or not isinstance(declared[-1], Advance | Apply):
            raise ModelError("the stages of a state model must end in the period to observe, such as Advance(to=10)")
        return declared

    def route(self, course: Course, replays: Route | None = None) -> Route:
        key = (course.scope, replays is not None)
        if key not in self._routes:
            start: Any = course.ground.started(course.scope) if isinstance(course.ground, Origin) else course.ground
            if self.rules.setup.population:
                start = self._given[start.time] = self._given.get(start.time) or given(
                    self.rules, self.rules.setup.population, start.time
                )
            elif isinstance(start.source, Population):  # Another arm's stages moved the study's own table on.
                start = replace(start, source=None)
            legs, states, time, curves = [], start.states, start.time, start.curves
            # Triggers fire when an Advance begins, so one of no length follows a last Apply.
            settling = [None] * (isinstance(course.stages[-1], Apply) and bool(self.rules.triggers))
            if replays and len(replays.legs) != len(course.stages) + len(settling):
                raise ModelError("an arm can replay the comparator only if they have the same stages")
            for index, declared in enumerate([*course.stages, *settling]):
                stage: Any = declared or Advance(time)
                live = frozenset(replays.legs[index].machine.live if replays else ())
                leg = Leg.of(
                    self.rules, stage, with_given(course.scope, stage), states, time, start.entry, curves, live
                )
                if replays and not (
                    same(leg.start, replays.legs[index].start) and same(leg.end, replays.legs[index].end)
                ):
                    raise ModelError("an arm can replay the comparator only if their stages have the same times")
                legs.append(leg)
                states, time, curves = leg.machine.states, leg.end, leg.machine.curves
            rounds = name_rounds(legs, (self.route(each).legs for each in course.earlier))
            self._routes[key] = Route(start, legs, rounds, replays)
        return self._routes[key]

    def series(self, course: Course) -> Sequence[Period]:
        """Every tally in each year, and every sum at its start and end and over it. A last part-year is left short."""
        start, end = self.route(course).span
        if isinstance(start, Expr) or isinstance(end, Expr) or end <= start:
            return []
        years = [*np.arange(start, end - 1e-9, ceil((end - start) / MAX_SERIES_YEARS)).tolist(), end]
        model, sums = self.rules.model, ["alive", *self.rules.model.sums]
        rows: list[tuple[Any, ...]] = [("count", name, *year) for name in model.tallies for year in pairwise(years)]
        rows += [("number", name, time, time) for name in sums for time in years]
        rows += [("person_years", name, *year) for name in sums for year in pairwise(years)]
        return [  # The last period is open, so that it holds what a last Apply tallies.
            (Reading(None, kind, name, first, None if last == end else last, 0.0, (), 0.0, False), first, last)
            for kind, name, first, last in rows
        ]

    def band_edges(self, attribute: str, courses: Mapping[str, Course]) -> Sequence[float]:
        traces = [trace for each in courses.values() for leg in self.route(each).legs for trace in leg.machine.traces]
        return list(Cells(value for trace in traces for value in trace.values).edges.get(attribute, ()))

    def observer(self, courses: Mapping[str, Course], readings: Sequence[Expr]) -> "_Observer":
        routes = {arm: self.route(course) for arm, course in courses.items()}
        asked: dict[Route, list[Expr]] = {route: [] for route in routes.values()}
        for each in readings:
            replays = next(iter(routes.values())) if each.data.direct else None
            asked.setdefault(self.route(courses[each.data.arm], replays), []).append(each)
        return _Observer(self.rules, routes, asked)


class _Observer:
    def __init__(self, rules: Rules, arms: Mapping[str, Route], asked: Mapping[Route, Sequence[Expr]]) -> None:
        self.rules, self.arms, self.asked = rules, arms, asked

    def ready(self, engine: str) -> None:
        _ = self._crowds if engine == "people" else self._passages

    @cached_property
    def _passages(self) -> dict[Route, tuple[Gauge, list[Passage]]]:
        found = {}
        marks = [m for r, each in self.asked.items() for m in Gauge(self.rules, each, *r.span, windows=False).marks]
        for route, readings in self.asked.items():
            gauge = Gauge(self.rules, readings, *route.span, windows=False, every=True, also=marks)
            machines = zip(*(each.legs for each in (route.replays, route) if each))
            found[route] = gauge, [Passage(legs, gauge, route.start.origin) for legs in machines]
        return found

    def expected(self, batch: Batch) -> dict[Expr, Array]:
        found: dict[Expr, Array] = {}
        known: dict[bytes, Cohorts] = {}
        for route, (gauge, passages) in self._passages.items():
            found |= observe(batch, [each.start for each in (route.replays, route) if each], passages, gauge, known)
        return found

    @cached_property
    def _crowds(self) -> Any:
        from microsim.states.people.simulation import Simulation

        return Simulation({r: Gauge(self.rules, each, *r.span, windows=True) for r, each in self.asked.items()})

    def people(self, batch: Batch) -> dict[Expr, Array]:
        return self._crowds(batch)

    def listing(self, batch: Batch, tallies: Sequence[str]) -> Any:
        from microsim.states.people.listing import list_events

        return list_events(self.rules, self.arms, tallies, batch)

    def draws_per_chunk(self, engine: str) -> int:
        if engine == "people":
            return int(np.clip(1_600_000 // self.rules.setup.size, 1, 64))
        states = max(len(leg.machine.states) for route in self.asked for leg in route.legs)
        return 8 if self.rules.aged else int(np.clip(30_000 // states, 16, 1_000))

    def bytes_per_thread(self, engine: str) -> int:
        """Each person has a few arrays, and a record of clocks if anything happens to them while others look on."""
        clocks = 12 * len(self.rules.model.events) + 76 if self.rules.infections or self.rules.population.read else 0
        return 50_000_000 + (self.rules.setup.size * (48 + clocks) if engine == "people" else 0)
