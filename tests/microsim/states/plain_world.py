"""The people of one arm of the plain simulation, and the rules for what happens to one of them."""

import itertools
import math
from types import SimpleNamespace

from microsim import After, Infection

JUST_AFTER = 1e-7


def exactly(time):
    """Times and clocks are kept to nine decimals, so that those which are equal as real numbers tie."""
    return (time * 1e9 + 0.5) // 1 / 1e9


def copied(person):
    return SimpleNamespace(**vars(person))


def aged(person, time):
    for clock, zero in person.zeros.items():
        setattr(person, clock, exactly(time - zero))
    return person


def value_of(declared, *arguments):
    """A function is called, and a name is looked up in the last argument, which is `p`."""
    if callable(declared):
        return declared(*arguments)
    return getattr(arguments[-1], declared) if isinstance(declared, str) else declared


def weight(test, person, p):
    if test is None or callable(test):
        return test is None or test(person, p)
    return all(getattr(person, name) in (v if isinstance(v, list) else [v]) for name, v in test.items())


def switches(limits, person, p):
    """When each of someone's clocks, or the time, reaches its limit."""
    return [exactly(person.zeros.get(clock, 0.0) + exactly(limit(person, p))) for clock, limit in limits]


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

    def draw(self, name, distribution):
        """From the arguments as they were written, by the standard library's own methods."""
        given, generator = SimpleNamespace(**distribution.arguments), self.generator
        return {
            "uniform": lambda: generator.uniform(given.low, given.high),
            "triangular": lambda: generator.triangular(given.low, given.high, given.mode),
            "beta": lambda: generator.betavariate(given.a, given.b),
            "gamma": lambda: generator.gammavariate((given.mean / given.sd) ** 2, given.sd**2 / given.mean),
            "weibull": lambda: generator.weibullvariate(given.scale, given.shape),
            "log-normal": lambda: generator.lognormvariate(math.log(given.median), given.sigma),
        }[distribution.family]()


class World:
    """One arm's people. Its sums and its sources of infection are those of `driver`, which is usually itself.

    Besides their attributes, people have the `zeros` of their clocks, the ends of their `waits`, the time of the last
    round of each schedule that they have `had`, and the time since which they have been `unchanged`.
    """

    def __init__(self, simulation, values, driver=None):
        self.simulation, self.values, self.driver = simulation, values, driver or self
        self.living, self.totals = [], dict.fromkeys(simulation.hints.sums_read, 0)
        self.p = SimpleNamespace(population=self, time=0.0)
        self.tallied, self.snapshots, self.spells = [], [], []
        self.seen, self.rounds, self.unsettled = None, {}, []

    def __getitem__(self, name):
        return (self.driver.seen or self.driver.means())[name]

    def means(self):
        return {name: total / max(len(self.living), 1) for name, total in self.totals.items()}

    def count(self, person, sign):
        for name in self.totals:
            self.totals[name] += sign * weight(self.simulation.model.sums[name], person, self.p)

    def add(self, declared, had=()):
        """Someone born during an instant is too late for the rounds that their parent has `had` in it."""
        simulation = self.simulation
        attributes = {**simulation.defaults(), **value_of(declared, self.p, simulation.chance)}
        person = SimpleNamespace(**attributes, alive=True, place=len(self.living), waits={}, had=dict(had))
        person.zeros = {clock: exactly(simulation.time - attributes[clock]) for clock in simulation.clocks}
        person.unchanged, person.wakes = simulation.time, math.inf
        self.living.append(person)
        self.unsettled.append(person)
        self.count(person, 1)

    def end_spell(self, person):
        before, time = copied(person), self.simulation.time
        if time > person.unchanged:
            self.spells.append((person.unchanged, time, before))
        person.unchanged = time
        return before

    def undergo(self, person, effect):
        model, time = self.simulation.model, self.simulation.time
        changes = dict(value_of(effect, person, self.p, self.simulation.chance) or {})
        if not changes:
            return
        before = self.end_spell(person)
        self.tallied += [(time, name, changes.pop(name), copied(before)) for name in model.tallies if name in changes]
        if "newborn" in changes:
            self.add(changes.pop("newborn"), person.had)
        self.count(person, -1)
        vars(person).update(changes)
        person.zeros = {
            clock: exactly(time - changes[clock]) if clock in changes else zero for clock, zero in person.zeros.items()
        }
        if person.alive:
            self.count(aged(person, time), 1)
            return
        self.living[-1].place = person.place
        self.living[person.place] = self.living[-1]
        self.living.pop()
        if model.births and model.births.rate is None:
            self.add(model.births.newborn, person.had)

    def keep_waits(self, person, *, may_begin=True):
        for event in self.simulation.waits:
            if not weight(event.when, person, self.p):
                person.waits.pop(event.name, None)
            elif may_begin and event.name not in person.waits:
                years = value_of(event.rate.years, person, self.p)
                years = self.simulation.chance.draw("wait", years) if hasattr(years, "family") else years
                person.waits[event.name] = exactly(self.simulation.time + years)

    def apply(self, person, tree):
        self.undergo(person, tree)
        self.keep_waits(person, may_begin=False)

    def settle(self, person):
        while person.alive:
            self.keep_waits(person)
            due = next((each for each in self.simulation.triggers if weight(each.when, person, self.p)), None)
            if not due:
                return
            self.undergo(person, due.effect)

    def is_due(self, person, event):
        time = self.simulation.time
        if isinstance(event.rate, After):
            return person.waits.get(event.name) == time
        return time in self.rounds[event.name] and person.had.get(event.name) != time

    def take_turn(self, person):
        """Triggers come first, then waits and schedules as declared, each followed by the triggers that it sets off."""
        simulation = self.simulation
        self.settle(person)
        while person.alive and (event := next((e for e in simulation.timed if self.is_due(person, e)), None)):
            person.waits.pop(event.name, None)
            person.had[event.name] = simulation.time
            if weight(event.when, person, self.p):
                self.undergo(person, event.effect)
                self.settle(person)
        if person.alive:
            times = switches(simulation.hints.watched, person, self.p)
            times += [exactly(time + JUST_AFTER) for time in times]
            times += itertools.chain(person.waits.values(), *self.rounds.values())
            simulation.wake(self, person, min((time for time in times if time > simulation.time), default=math.inf))

    def welcome(self, act):
        while self.unsettled:
            act(self, aged(self.unsettled.pop(), self.simulation.time))

    def propose(self, person, event, threshold, most):
        time = self.simulation.time
        source, world = aged(person, time), self.driver if isinstance(event, Infection) else self
        if isinstance(event, Infection):
            if not world.living:
                return
            source = aged(self.simulation.generator.choice(world.living), time)
        rate = event.rate(source, world.p) if weight(event.when, source, world.p) else 0.0
        assert rate <= most * 1.0001, event.name
        if threshold < rate:
            self.undergo(person, event.effect)
            self.take_turn(person)

    def snapshot(self):
        time = self.simulation.time
        self.snapshots.append((time, [self.end_spell(aged(person, time)) for person in self.living]))
