"""A slow simulation that calls a study's own functions with plain values. It shares no code with the engines.

Events are proposed to a random person at a rate that none exceeds, and happen with the share of it that their own rate
is. A contact is proposed to its target, and takes a source at random. Triggers are tried after every event, and at and
just after the times and ages that the model is said to care about.
"""

import bisect
import heapq
import itertools
import math
import random
from types import SimpleNamespace

from microsim import Advance, Apply, Infection, Part, Propensity, Record, Start, Steady, Trigger

JUST_AFTER = 1e-7
SETTLING_YEARS = 9


class Chance:
    def __init__(self, generator):
        self.generator = generator

    def __call__(self, name, probability):
        assert -1e-9 <= probability <= 1 + 1e-9, name
        return self.generator.random() < probability

    def choose(self, name, branches, otherwise=None):
        weights = [*branches.values(), max(0.0, 1 - sum(branches.values()))]
        return self.generator.choices([*branches, otherwise], weights)[0]

    def number(self, name, edges, weights=(1,)):
        return self.generator.uniform(*self.generator.choices(list(itertools.pairwise(edges)), weights)[0])


def holds(test, person, p):
    if test is None or callable(test):
        return test is None or bool(test(person, p))
    return all(getattr(person, name) in (v if isinstance(v, list) else [v]) for name, v in test.items())


class World:
    """One arm's people. Its sums and its sources of infection are those of `driver`, which is usually itself."""

    def __init__(self, simulation, values, driver=None):
        self.simulation, self.values, self.driver = simulation, values, driver or self
        self.living, self.totals = [], dict.fromkeys(simulation.model.sums, 0)
        self.p = SimpleNamespace(population=self, time=0.0)
        self.tallied, self.snapshots, self.seen = [], [], None

    def __getitem__(self, name):
        return (self.driver.seen or self.driver.means())[name]

    def means(self):
        return {name: total / max(len(self.living), 1) for name, total in self.totals.items()}

    def count(self, person, sign):
        for name, test in self.simulation.model.sums.items():
            self.totals[name] += sign * holds(test, person, None)

    def add(self, attributes):
        simulation = self.simulation
        person = SimpleNamespace(**{**simulation.defaults(), **attributes}, alive=True, place=len(self.living))
        person.born = simulation.time - person.age
        self.living.append(person)
        self.count(person, 1)
        simulation.watch(self, person)
        return person

    def be_born(self):
        newborn = self.simulation.model.births.newborn
        self.settle(self.add(newborn(self.p, self.simulation.chance) if callable(newborn) else newborn))

    def aged(self, person):
        person.age = round(self.simulation.time - person.born, 9)
        return person

    def undergo(self, person, effect):
        model = self.simulation.model
        changes = (effect(person, self.p, self.simulation.chance) if callable(effect) else effect) or {}
        before = SimpleNamespace(**vars(person))
        self.tallied += [
            (self.simulation.time, name, changes[name], before) for name in changes if name in model.tallies
        ]
        self.count(person, -1)
        vars(person).update({name: value for name, value in changes.items() if name not in model.tallies})
        if person.alive:
            self.count(person, 1)
            return
        self.living[-1].place = person.place
        self.living[person.place] = self.living[-1]
        self.living.pop()
        if model.births and model.births.rate is None:
            self.be_born()

    def settle(self, person):
        while person.alive and (
            due := next((t for t in self.simulation.triggers if holds(t.when, person, self.p)), None)
        ):
            self.undergo(person, due.effect)

    def propose(self, person, event, threshold, most):
        source, world = self.aged(person), self.driver if isinstance(event, Infection) else self
        if isinstance(event, Infection):
            if not world.living:
                return
            source = self.aged(self.simulation.generator.choice(world.living))
        rate = event.rate(source, world.p) if holds(event.when, source, world.p) else 0.0
        assert rate <= most * 1.0001, event.name
        if threshold < rate:
            self.undergo(person, event.effect)
            self.settle(person)

    def snapshot(self, weight):
        people = [SimpleNamespace(**vars(self.aged(person))) for person in self.living]
        self.snapshots.append((self.simulation.time, weight, people))


class Simulation:
    """`hints` gives `most_rates`, `most_birth_rate`, `instants`, `ages`, `reading_time` and `passing_time`."""

    def __init__(self, study, hints, values, size, seed):
        self.study, self.model, self.hints, self.size = study, study.model, hints, size
        self.generator = random.Random(seed)
        self.chance = Chance(self.generator)
        self.events = [each for each in self.model.events if not isinstance(each, Trigger)]
        self.triggers = [each for each in self.model.events if isinstance(each, Trigger)]
        self.values, self.time, self.frozen, self.recorded = values, 0.0, None, {}
        self.due, self.order = [], itertools.count()

    def defaults(self):
        found = {"age": 0.0}
        for name, kind in self.study.attributes.items():
            if isinstance(kind, Propensity):
                found[name] = self.generator.random()
            elif name != "age":
                found[name] = False if kind is bool else kind[0]
        return found

    def watch(self, world, person):
        times = [person.born + age + shift for age in self.hints.ages for shift in (0, JUST_AFTER)]
        times += [self.hints.passing_time(person.reach, world.p) + JUST_AFTER] if hasattr(person, "reach") else []
        for time in times if self.triggers else ():
            if time > self.time:
                heapq.heappush(self.due, (time, next(self.order), world, person))

    def set_time(self, time):
        self.time = time
        for world in self.worlds:
            world.p.time = time if self.frozen is None else self.frozen

    def use(self, given, parted):
        for world in self.worlds:
            vars(world.p).update({**(world.values if parted else self.values[0]), **given})

    def everyone(self, act):
        """All see the sums as they were before the instant."""
        for world in self.worlds:
            world.seen = world.means()
        for world in self.worlds:
            for person in list(world.living):
                act(world, world.aged(person))
        for world in self.worlds:
            world.seen = None

    def populate(self):
        people = self.study.people
        for world in self.worlds:
            for index in range(self.size):
                if callable(people):
                    world.add(people(world.p, self.chance))
                else:
                    world.add(self.rows[index % len(self.rows)])

    def run(self, direct):
        """The last arm; and if `direct`, also the same arm as driven by the comparator."""
        self.worlds = [World(self, self.values[-1])]
        if direct:
            self.worlds.append(World(self, self.values[0]))
            self.worlds.append(World(self, self.values[-1], self.worlds[1]))
        self.rows = None if callable(self.study.people) else self.study.people.to_dict("records")
        stages = self.study.stages(SimpleNamespace(**self.values[-1]))
        parted = not any(isinstance(stage, Part) for stage in stages)
        for stage in stages:
            self.use(getattr(stage, "given", {}), parted)
            if isinstance(stage, Start):
                self.set_time(stage.at)
                self.populate()
            elif isinstance(stage, Steady):
                self.frozen = stage.at - JUST_AFTER
                self.set_time(stage.at - SETTLING_YEARS)
                self.populate()
                self.advance(stage.at)
                self.frozen = None
                self.set_time(stage.at)
            elif isinstance(stage, Advance):
                self.advance(stage.to)
            elif isinstance(stage, Apply):
                self.everyone(lambda world, person, tree=stage.tree: world.undergo(person, tree))
            elif isinstance(stage, Record):
                self.worlds[0].snapshot(0.0)
                self.recorded |= stage.values(Readings(self, self.worlds[0], self.time), None)
            else:
                parted = True
                self.use({}, parted)
                for world in self.worlds:
                    for person in world.living:
                        self.watch(world, person)
            if isinstance(stage, Start | Steady | Part):
                start = self.time
                for world in self.worlds:
                    world.tallied, world.snapshots = [], []
        if isinstance(stages[-1], Apply):
            self.everyone(World.settle)
        for world in self.worlds:
            world.snapshot(0.0)
        arm = Readings(self, self.worlds[0], start)
        arm.direct = Readings(self, self.worlds[-1], start)
        p = SimpleNamespace(**self.values[-1], **self.recorded)
        return {name: outcome(arm, p) for name, outcome in self.study.outcomes.items()}

    def advance(self, end):
        start = self.time
        instants = [start, *(time for time in self.hints.instants if start < time < end)]
        stops = {time: "instant" for each in instants for time in (each, each + JUST_AFTER)}
        periods = itertools.pairwise([*sorted(instants), end]) if self.frozen is None else ()
        years = {self.generator.uniform(*period): period[1] - period[0] for period in periods}
        for time, kind in sorted({**stops, **dict.fromkeys(years, "snapshot")}.items()):
            self.pass_time(time)
            for world in self.worlds if kind == "snapshot" or time == self.hints.reading_time else ():
                world.snapshot(years.get(time, 0.0))
            if kind == "instant" and self.triggers:
                self.everyone(World.settle)
        self.pass_time(end)

    def pass_time(self, end):
        births, draw = self.model.births, self.generator.random
        most = [self.hints.most_rates[event.name] for event in self.events]
        limits = list(itertools.accumulate(most))
        most_births = self.hints.most_birth_rate * self.size if births and births.rate else 0.0
        while self.time < end:
            slots = max(len(world.living) for world in self.worlds)
            each_world = limits[-1] * slots + most_births
            time = self.time + self.generator.expovariate(each_world * len(self.worlds) + 1e-12)
            if self.due and self.due[0][0] < min(time, end - 1e-9):
                time, _, world, person = heapq.heappop(self.due)
                self.set_time(max(time, self.time))
                world.settle(world.aged(person))
                continue
            self.set_time(min(time, end))
            world, pick = self.worlds[int(draw() * len(self.worlds))], draw() * each_world
            if time < end and pick < limits[-1] * len(world.living):
                slot, rate = divmod(pick, limits[-1])
                at = bisect.bisect(limits, rate)
                world.propose(world.living[int(slot)], self.events[at], limits[at] - rate, most[at])
            elif time < end and pick > limits[-1] * slots and (each_world - pick) / self.size < births.rate(world.p):
                world.be_born()


class Readings:
    """What an outcome's `arm` offers, per starting person."""

    def __init__(self, simulation, world, start):
        self.simulation, self.world, self.start = simulation, world, start

    def _members(self, name, among, time, people):
        p = SimpleNamespace(**{**vars(self.world.p), "time": time})
        test = self.simulation.model.sums.get(name)
        return sum(holds(test, person, p) and holds(among, person, p) for person in people) / self.simulation.size

    def count(self, tally, start=-math.inf, end=math.inf, *, among=None, discount=0.0):
        return sum(
            amount * math.exp(-discount * (time - self.start)) * self._members("alive", among, time, [person])
            for time, name, amount, person in self.world.tallied
            if name == tally and start - 1e-9 <= time < end - 1e-9
        )

    def person_years(self, name="alive", *, among=None, discount=0.0):
        return sum(
            years * math.exp(-discount * (time - self.start)) * self._members(name, among, time, people)
            for time, years, people in self.world.snapshots
            if years
        )

    def number(self, name="alive", at=None, *, among=None):
        time, _, people = [each for each in self.world.snapshots if at in (None, each[0])][-1]
        return self._members(name, among, time, people)
