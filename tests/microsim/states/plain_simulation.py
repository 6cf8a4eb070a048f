"""A slow simulation that calls a study's own functions with plain values. It shares no code with the engines.

Events are proposed to a random person at a rate that none exceeds, and happen with the share of it that their own rate
is. A contact is proposed to its target, and takes a source at random. Triggers and the conditions of waits are tried
after every event, and at and just after the readings of the clocks and the time that the model is said to care about.
"""

import bisect
import heapq
import itertools
import math
import random
from types import SimpleNamespace

import numpy as np

from microsim import (
    Advance,
    After,
    Apply,
    Arrival,
    Clock,
    Event,
    Every,
    Number,
    Part,
    Propensity,
    Record,
    Start,
    Steady,
    Trigger,
)
from tests.microsim.states.plain_world import JUST_AFTER, Chance, World, aged, exactly, switches, value_of, weight

SETTLING_YEARS = 9


class Simulation:
    """`hints` gives `most_rates`, `most_inflow`, `sums_read`, `reading_time`, and the limits of clocks that are
    `watched` by triggers and waits or `measured` by outcomes. Person-time takes so many Gauss `points` between those.
    """

    def __init__(self, study, hints, values, size, seed, points=2):
        self.study, self.model, self.hints, self.size = study, study.model, hints, size
        self.generator = random.Random(seed)
        self.chance = Chance(self.generator)
        events = [each for each in self.model.events if isinstance(each, Event)]
        self.timed = [each for each in events if isinstance(each.rate, After | Every)]
        self.waits = [each for each in events if isinstance(each.rate, After)]
        self.events = [each for each in events if each not in self.timed]
        self.triggers = [each for each in self.model.events if isinstance(each, Trigger)]
        self.inflows = [(each.rate, each.newcomer) for each in self.model.events if isinstance(each, Arrival)]
        if self.model.births and self.model.births.rate:
            self.inflows.append((self.model.births.rate, self.model.births.newborn))
        self.clocks = [name for name, kind in study.attributes.items() if name == "age" or isinstance(kind, Clock)]
        self.gauss = ((np.transpose(np.polynomial.legendre.leggauss(points)) + np.array([1, 0])) / 2).tolist()
        self.values, self.time, self.frozen, self.recorded = values, 0.0, None, {}
        self.due, self.order = [], itertools.count()

    def defaults(self):
        found = dict.fromkeys(self.clocks, 0.0)
        for name, kind in self.study.attributes.items():
            if isinstance(kind, Propensity):
                found[name] = self.generator.random()
            elif not isinstance(kind, Number):
                found[name] = False if kind is bool else kind[0]
        return found

    def wake(self, world, person, time):
        if time != person.wakes and time < math.inf:
            heapq.heappush(self.due, (time, next(self.order), world, person))
        person.wakes = time

    def set_time(self, time):
        self.time = exactly(time)
        for world in self.worlds:
            world.p.time = self.time if self.frozen is None else self.frozen

    def use(self, given, parted):
        for world in self.worlds:
            vars(world.p).update({**(world.values if parted else self.values[0]), **given})

    def at_once(self, act, people):
        """All see the sums as they were before the instant."""
        for world in self.worlds:
            world.seen = world.means()
        for world, person in people:
            act(world, aged(person, self.time))
        for world in self.worlds:
            world.welcome(act)
        for world in self.worlds:
            world.seen = None

    def everyone(self):
        for world in self.worlds:
            world.unsettled.clear()
        return [(world, person) for world in self.worlds for person in world.living]

    def apply(self, tree):
        """Those who are born of the tree do not go through it."""

        def act(world, person):
            world.apply(person, tree)
            world.unsettled.clear()

        self.at_once(act, self.everyone())

    def populate(self):
        people = self.study.people
        rows = None if callable(people) else people.to_dict("records")
        for world in self.worlds:
            for index in range(self.size):
                world.add(rows[index % len(rows)] if rows else people)

    def run(self, direct):
        """The last arm; and if `direct`, also the same arm as driven by the comparator."""
        self.worlds = [World(self, self.values[-1])]
        if direct:
            self.worlds.append(World(self, self.values[0]))
            self.worlds.append(World(self, self.values[-1], self.worlds[1]))
        stages = self.study.stages(SimpleNamespace(**self.values[-1]))
        parted = not any(isinstance(stage, Part) for stage in stages)
        for stage in stages:
            self.use(getattr(stage, "given", {}), parted)
            if isinstance(stage, Start):
                self.began = stage.at
                self.set_time(stage.at)
                self.populate()
            elif isinstance(stage, Steady):
                self.began, self.frozen = stage.at, stage.at - JUST_AFTER
                self.set_time(stage.at - (stage.burn_in or SETTLING_YEARS))
                self.populate()
                self.advance(exactly(stage.at))
                self.frozen = None
                self.set_time(stage.at)
            elif isinstance(stage, Advance):
                self.advance(exactly(stage.to))
            elif isinstance(stage, Apply):
                self.apply(stage.tree)
            elif isinstance(stage, Record):
                self.worlds[0].snapshot()
                self.recorded |= stage.values(Readings(self, self.worlds[0], self.time), None)
            else:
                parted = True
            if isinstance(stage, Start | Steady | Part):
                start = self.time
                for world in self.worlds:
                    world.snapshot()
                    world.tallied, world.snapshots, world.spells = [], [], []
        if isinstance(stages[-1], Apply):
            self.at_once(World.settle, self.everyone())
        for world in self.worlds:
            world.snapshot()
        arm = Readings(self, self.worlds[0], start)
        arm.direct = Readings(self, self.worlds[-1], start)
        p = SimpleNamespace(**self.values[-1], **self.recorded)
        return {name: outcome(arm, p) for name, outcome in self.study.outcomes.items()}

    def rounds(self, every, p, end):
        years = value_of(every.years, p)
        first = (self.began if every.start is None else value_of(every.start, p)) + every.half_cycle * years / 2
        end = end if every.end is None else min(end, exactly(value_of(every.end, p)))
        lowest = math.floor((self.time - first) / years) if every.start is None else 0  # Below 0 in a burn-in.
        return set(itertools.takewhile(end.__gt__, (exactly(first + k * years) for k in itertools.count(lowest))))

    def advance(self, end):
        schedules = [each for each in self.timed if isinstance(each.rate, Every)]
        for world in self.worlds:
            world.rounds = {each.name: self.rounds(each.rate, world.p, end) for each in schedules}
        self.at_once(World.take_turn, self.everyone())
        if self.time < exactly(self.hints.reading_time) < end:
            self.pass_time(exactly(self.hints.reading_time))
            for world in self.worlds:
                world.snapshot()
        self.pass_time(end)

    def wake_all(self):
        self.set_time(self.due[0][0])
        woken = {}
        while self.due and self.due[0][0] == self.time:
            _, _, world, person = heapq.heappop(self.due)
            if person.alive and person.wakes == self.time:
                woken[id(person)] = world, person
        self.at_once(World.take_turn, woken.values())

    def pass_time(self, end):
        draw, most_inflow = self.generator.random, self.hints.most_inflow * self.size
        most = [self.hints.most_rates[event.name] for event in self.events]
        limits = list(itertools.accumulate(most, initial=0.0))
        while self.time < end:
            slots = max(len(world.living) for world in self.worlds)
            each_world = limits[-1] * slots + most_inflow * len(self.inflows)
            time = self.time + self.generator.expovariate(each_world * len(self.worlds) + 1e-12)
            if self.due and self.due[0][0] < end and self.due[0][0] <= exactly(time):
                self.wake_all()
                continue
            self.set_time(min(time, end))
            world, pick = self.worlds[int(draw() * len(self.worlds))], draw() * each_world
            if self.time < end and pick < limits[-1] * len(world.living):
                slot, rate = divmod(pick, limits[-1])
                at = bisect.bisect(limits, rate)
                world.propose(world.living[int(slot)], self.events[at - 1], limits[at] - rate, most[at - 1])
            elif self.time < end and pick > limits[-1] * slots:
                at, threshold = divmod(pick - limits[-1] * slots, most_inflow)
                rate, newcomer = self.inflows[int(at)]
                if threshold < value_of(rate, world.p) * self.size:
                    world.add(newcomer)
            world.welcome(World.take_turn)


class Readings:
    """What an outcome's `arm` offers, per starting person."""

    def __init__(self, simulation, world, start):
        self.simulation, self.world, self.start = simulation, world, start
        self.p = SimpleNamespace(**vars(world.p))

    def _amount(self, name, among, time, person, discount=0.0):
        self.p.time = time
        aged(person, time)
        amount = weight(among, person, self.p) and weight(self.simulation.model.sums.get(name), person, self.p)
        return amount * math.exp(-discount * (time - self.start)) / self.simulation.size

    def count(self, tally, start=-math.inf, end=math.inf, *, among=None, discount=0.0):
        return sum(
            amount * self._amount("alive", among, time, person, discount)
            for time, name, amount, person in self.world.tallied
            if name == tally and start - 5e-10 <= time < end - 5e-10
        )

    def person_years(self, name="alive", *, among=None, discount=0.0):
        total = 0.0
        for start, end, person in self.world.spells:
            cuts = [*switches(self.simulation.hints.measured, person, self.p), *range(int(start), int(end) + 1)]
            for low, high in itertools.pairwise([start, *sorted(time for time in cuts if start < time < end), end]):
                for place, share in self.simulation.gauss:
                    time = low + place * (high - low)
                    total += share * (high - low) * self._amount(name, among, time, person, discount)
        return total

    def number(self, name="alive", at=None, *, among=None):
        time, people = [each for each in self.world.snapshots if at is None or exactly(at) == each[0]][-1]
        return sum(self._amount(name, among, time, person) for person in people)
