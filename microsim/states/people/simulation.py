"""Running each draw's people through every arm."""

import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.expressions.symbols import Expr
from microsim.stages.engines import Batch
from microsim.states.outputs import Gauge, Measured
from microsim.states.people.crossing import Crossing, Crowd, History, Journey, Scratch
from microsim.states.people.starters import Ahead, Starters


class Simulation:
    """The people engine for a set of routes. Routes that start from the same position start from the same people."""

    def __init__(self, gauges: Mapping[Any, Gauge]) -> None:
        self.gauges, self._local = gauges, threading.local()
        self.starters = {start: Starters(start) for start in dict.fromkeys(route.start for route in gauges)}
        self.crossings = {
            route: [
                Crossing(route.legs, at, route.rounds[at], gauge.outputs, replays=bool(route.replays))
                for at in range(len(route.legs))
            ]
            for route, gauge in gauges.items()
        }

    def __call__(self, batch: Batch) -> dict[Expr, Array]:
        times = {route: gauge.times(batch.columns, len(batch)) for route, gauge in self.gauges.items()}
        measured: dict[Any, list[list[Measured]]] = {route: [[] for _ in route.legs] for route in self.gauges}
        for route, index, journey in self.journeys(batch, times):
            measured[route][index].append(journey.measured)
        found: dict[Expr, Array] = {}
        for route, gauge in self.gauges.items():
            by_leg = [Measured(*map(np.array, zip(*draws))) for draws in measured[route]]
            stages = [(leg.span(batch), each, not leg.machine.applied) for leg, each in zip(route.legs, by_leg)]
            found.update(zip(gauge.readings, gauge.answer(times[route], stages).T))
        return found

    def _ahead(self, start: object, marks: Mapping[Any, Array]) -> Ahead:
        routes = [route for route in self.gauges if route.start is start]
        edges = np.concatenate([crossing.age_edges for route in routes for crossing in self.crossings[route]])
        return Ahead(np.unique(edges), np.hstack([marks[route] for route in routes]))

    def journeys(
        self, batch: Batch, marks: Mapping[Any, Array], *, log: bool = False
    ) -> Iterator[tuple[Any, int, Journey]]:
        """Draw by draw, each route's journey through each of its legs."""
        scratch = vars(self._local).setdefault("scratch", Scratch())
        samplers = {start: each.sampler(batch, self._ahead(start, marks)) for start, each in self.starters.items()}
        settings = {
            route: [each.settings(batch, marks[route], samplers[route.start].sizes) for each in legs]
            for route, legs in self.crossings.items()
        }
        replayed = {route.replays for route in self.gauges}
        for row in range(len(batch)):
            histories: dict[tuple[Any, int], History] = {}
            position = None
            for route, crossings in self.crossings.items():
                if route.start is not position:
                    position, starting = route.start, samplers[route.start].people(row, scratch)
                crowd = Crowd(starting)
                for index, crossing in enumerate(crossings):
                    wishes: Any = {
                        "log": log,
                        "record": route in replayed,
                        "replay": histories.get((route.replays, index)),
                    }
                    journey = crossing(settings[route][index][row], crowd, scratch, **wishes)
                    crowd = journey.crowd
                    if route in replayed:
                        histories[route, index] = journey.history
                    yield route, index, journey
