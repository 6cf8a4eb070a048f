"""Random state models whose people have numbers, clocks, waits, schedules and children, on top of all the rest."""

import operator
from dataclasses import replace

import numpy as np
import pandas as pd

import microsim
from microsim import (
    After,
    Arrival,
    Beta,
    Clock,
    Event,
    Every,
    Gamma,
    LogNormal,
    Number,
    Triangular,
    Trigger,
    Uniform,
    Weibull,
)
from tests.microsim.states.random_models import ORDERINGS, STAGES, RandomModel, as_real_numbers, exp, interpolate, steps

CLOCKS = ["since", "rested"]
OWN_TALLIES = ["symptom", *(f"event {index}" for index in range(4))]
"""Each event with a rate is also counted alone, since waits and rounds would swamp a fault in one rate."""
FRESH = {clock: lambda person, p, clock=clock: getattr(person, clock) < 0.5 for clock in CLOCKS}


def minimum(a, b):
    return min(a, b) if isinstance(a, int | float) else microsim.minimum(a, b)


class RandomHistory(RandomModel):
    """`frailty` lies between 1/4 and 2, `doses` counts, and effects reset the clocks `since` and `rested`."""

    has_luck = True
    burn_in = 1.5
    size = 300
    tallies = (*RandomModel.tallies, *OWN_TALLIES)

    def _outline(self):
        super()._outline()
        draw = self.random
        self.births = draw.choice(["none", "rate", "replace"])
        self.earlier = draw.choice(["none", "none", "advance", "apply", "steady"])
        self.has_children = draw.random() < 0.5
        self.clocks = CLOCKS + ["age"] * self.aged
        self.sums_read = ["ill", "burden"]

    def _pick(self, certain, lucky=()):
        return self.random.choice([*certain, *(lucky if self.has_luck else ())])

    def _test(self, limits=None, *, exact=False):
        """A condition on a clock or a number, or else on the time or the age."""
        draw, start = self.random, self.start
        kind = draw.choice(["clock", "clock", "clock", "number", "own date", "other"])
        if kind == "other":
            return super()._test(limits, exact=exact)
        compare, fixed = draw.choice(ORDERINGS + [operator.eq] * exact), draw.choice([0.25, 0.5, 1])
        if kind == "number":
            name, compare = draw.choice(["frailty", "doses"]), draw.choice(ORDERINGS)
            return lambda person, p: compare(getattr(person, name), p.scale if fixed < 1 else 1)
        clock = draw.choice(self.clocks) if kind == "clock" else "time"
        years = draw.choice([lambda person, p: fixed, lambda person, p: p.shape, lambda person, p: person.frailty])
        limit = years if kind == "clock" else lambda person, p: start + person.frailty
        if limits is not None:
            limits.append((clock, limit))
        return lambda person, p: compare(
            *as_real_numbers(p.time if clock == "time" else getattr(person, clock), limit(person, p))
        )

    def _curve(self, limits=None):
        """A function of someone's numbers and clocks that is never negative, and the most that it can be."""
        draw, start = self.random, self.start
        one, other = (operator.attrgetter(name) for name in draw.sample(self.clocks, 2))
        oldest = operator.attrgetter(self.clocks[-1])
        if limits is not None:
            limits += [(clock, lambda person, p, at=at: at) for clock in self.clocks for at in (0.5, 1.25)]

        def stepped(clock, p):
            return steps(clock, [0.5, 1.25], [1.5, 0.2, 0.8 * p.scale])

        def rising(p):
            return 1 / (1 + exp(start + 1 - p.time))

        return draw.choice(
            [
                (lambda person, p: person.frailty * p.scale, 2),
                (lambda person, p: 2 / (1 + person.doses), 2),
                (lambda person, p: stepped(one(person), p), 1.5),
                (lambda person, p: stepped(one(person), p) * stepped(other(person), p), 2.25),
                (lambda person, p: 2 * exp(-one(person) / p.shape), 2),
                (lambda person, p: interpolate(one(person), [0.5, 1.25], [0.1, 2]), 2),
                (lambda person, p: person.frailty * stepped(other(person), p) * exp(-one(person)), 3),
                (lambda person, p: stepped(one(person), p) * 2 * rising(p), 3),
                (lambda person, p: stepped(oldest(person), p) / 2 + person.frailty * exp(-person.since), 2.75),
                (lambda person, p: 3 * exp(-oldest(person) / 3) * rising(p), 3),
                (lambda person, p: 2 * exp(-one(person) / person.frailty), 2),
                (lambda person, p: 2 / (1 + one(person) + person.doses * other(person)), 2),
            ]
        )

    def _factor(self, *, of_source):
        if self.random.random() < 0.35:
            return super()._factor(of_source=of_source)
        curve, most = self._curve()
        if self.interacts and not of_source and self.random.random() < 0.25:
            return lambda person, p: curve(person, p) * (0.2 + 0.8 * p.population["ill"]), most
        return curve, most

    def _changes(self):
        """What an effect does to numbers and clocks, or tallies of them."""
        (one, other), (curve, most), test = self.random.sample(CLOCKS, 2), self._curve(), self._test(exact=True)
        return self._pick(
            [
                lambda person, p, chance: {one: 0},
                lambda person, p, chance: {one: 0, "cost": getattr(person, one)},
                lambda person, p, chance: {one: getattr(person, other), other: getattr(person, one)},
                lambda person, p, chance: {one: person.frailty / 2},
                lambda person, p, chance: {one: 0} if test(person, p) else {"doses": person.doses + 1},
                lambda person, p, chance: {"doses": person.doses + 1, "cost": person.doses},
                lambda person, p, chance: {"frailty": 2.25 - person.frailty, "cost": person.frailty},
                lambda person, p, chance: {"frailty": steps(getattr(person, one), [0.3, 1], [2, 0.5, 1]), one: 0},
                lambda person, p, chance: {"cost": curve(person, p)},
                lambda person, p, chance: {"cost": p.population["burden"] if self.interacts else 1},
            ],
            [
                lambda person, p, chance: {one: 0, "cases": 1} if chance("slips", curve(person, p) / most) else {},
                lambda person, p, chance: {"frailty": 0.25 + chance.draw("anew", Beta(a=person.frailty, b=p.scale))},
                lambda person, p, chance: {"doses": person.doses + chance.draw("dose", Gamma(mean=p.scale, sd=0.7))},
                lambda person, p, chance: {"cost": chance.draw("bill", Uniform(0, 1 + getattr(person, one)))},
            ],
        )

    def _move(self, *, may_kill):
        return super()._tree(may_kill=may_kill)

    def _tree(self, *, may_kill):
        move, changes = self._move(may_kill=may_kill), self._changes()
        bears = self.has_children and self.random.random() < 0.4

        def tree(person, p, chance):
            found = {**(move(person, p, chance) or {}), **changes(person, p, chance)}
            if not bears or person.barren:
                return found
            child = {"target": person.target, "stage": person.stage, "frailty": person.frailty, "doses": 0}
            child |= {"rested": person.since, "barren": not self.has_luck or chance("barren", 0.7)}
            return {**found, "barren": True, "newborn": child}

        return tree

    def _when(self, limits=None):
        stages, test = self.random.sample(STAGES, 3), self._test(limits)
        return self.random.choice(
            [None, {"stage": stages[:2]}, test, lambda person, p: person.stage in stages and test(person, p)]
        )

    def _wait(self):
        fixed = self.random.choice([0.25, 0.5, 1])
        return self._pick(
            [
                fixed,
                "shape",
                lambda person, p: 0.25 + person.frailty / 2,
                lambda person, p: 0.5 + minimum(person.since, 1),
                lambda person, p: 0.75 / (p.boost if person.target else 1),
            ],
            [
                Gamma(mean=0.8, sd=0.5),
                lambda person, p: Weibull(shape=2 * p.shape, scale=0.5 + person.frailty / 2),
                lambda person, p: LogNormal(median=p.shape / (p.boost if person.target else 1), sigma=0.5),
            ],
        )

    def _schedule(self):
        draw, start = self.random, self.start
        return Every(
            draw.choice([0.5, 1, 1, "shape"]),
            start=draw.choice([None, None, start - 1.5, start + 0.25, "launch"]),
            end=draw.choice([None, None, start + 2, start + 2.25]),
            half_cycle=draw.random() < 0.4,
        )

    def _timed(self, waits, schedules):
        return [
            Event(f"wait {at}", After(self._wait()), self._tree(may_kill=True), when=self._when(self.watched))
            for at in range(waits)
        ] + [
            Event(f"round {at}", self._schedule(), self._tree(may_kill=True), when=self._when())
            for at in range(schedules)
        ]

    def _recurring(self):
        """Triggers that can fire again and again, and a state that people pass through in no time."""
        draw, changes = self.random, self._changes()
        compare, to = draw.choice([operator.ge, operator.gt]), draw.choice(STAGES[:3])
        rest = draw.choice([lambda person, p: 1, lambda person, p: p.scale, lambda person, p: 0.5 + person.frailty])
        overdue = Trigger(
            "overdue",
            lambda person, p: compare(*as_real_numbers(person.rested, rest(person, p))),
            lambda person, p, chance: {**changes(person, p, chance), "rested": 0, "offers": 1},
        )
        others = [
            Trigger("full course", lambda person, p: person.doses >= 2 * p.scale, {"doses": 0, "stage": "cured"}),
            Trigger("discharge", {"stage": "cured"}, {"stage": to, "cases": 1}),
            Event("at once", After(0), {"stage": "ill", "since": 0, "cases": 1}, when={"stage": "early"}),
        ]
        chosen = [each for each in [overdue, *others] if draw.random() < 0.4]
        self.watched += [("rested", rest)] * (overdue in chosen)
        return chosen

    def _events(self):
        draw = self.random
        events = [*super()._events(), *self._timed(draw.randint(1, 2), draw.randint(0, 2)), *self._recurring()]
        if draw.random() < 0.4:
            rate = draw.choice([0.3, lambda p: 0.6 * p.scale / (1 + exp(p.time - p.launch))])
            events.append(Arrival("arrival", rate, self.anyone()))
        events += self._probe()
        draw.shuffle(events)
        events = [self._counted(each) if each.name in OWN_TALLIES else each for each in events]
        return [self._with_history(each) if each.name == "contact" else each for each in events]

    def _probe(self):
        """A frequent event that only counts, and one that often changes what its rate reads and nothing else."""
        curve, most = self._curve()
        self.most_rates |= {"symptom": most, "upset": 1}

        def upset(person, p, chance):
            return {"since": 0, "rested": 0, "doses": 0, "frailty": 2.25 - person.frailty}

        return [Event("symptom", curve, lambda person, p, chance: {}), Event("upset", lambda person, p: 1, upset)]

    def _counted(self, event):
        return replace(event, effect=lambda person, p, chance: {**event.effect(person, p, chance), event.name: 1})

    def _with_history(self, infection):
        changes = self._changes()

        def contacted(person, p, chance):
            found = infection.effect(person, p, chance)
            return found and {**changes(person, p, chance), **found, "since": 0}

        return replace(infection, effect=contacted)

    def anyone(self):
        frailty = self.random.choice(
            [
                lambda p, chance: 0.25 + 1.75 * chance.draw("frailty", Beta(a=2 * p.scale, b=2)),
                lambda p, chance: minimum(0.25 + chance.draw("frailty", Gamma(mean=p.shape, sd=0.5)), 2),
                lambda p, chance: chance.draw("frailty", Triangular(0.25, p.shape, 2)),
                lambda p, chance: chance.choose("frailty", {0.5: 0.5}, otherwise=1.5),
            ]
        )

        def anyone(p, chance):
            person = {**self._newborn(p, chance), "frailty": frailty(p, chance)}
            person["since"] = chance.draw("since", Uniform(0, 1.5)) if person["stage"] == "ill" else 0
            return person | ({"age": chance.number("age", [0, 1.5, 4], [0.6, 0.4])} if self.aged else {})

        return anyone

    def _newborn(self, p, chance):
        return {**super()._newborn(p, chance), "frailty": chance.draw("at birth", Uniform(0.25, 2)), "doses": 0}

    def _table(self, rows):
        """Its numbers are whole quarters, so that clocks, waits and rounds often tie."""
        draw = np.random.default_rng(self.random.randrange(2**32))
        table = pd.DataFrame({"stage": draw.choice(STAGES, rows), "target": draw.random(rows) < 0.5})
        table = table.assign(frailty=draw.integers(1, 9, rows) / 4, doses=draw.integers(0, 2, rows) * 1.0)
        table = table.assign(**{clock: draw.integers(0, 6, rows) / 4 for clock in self.clocks})
        return table.assign(offered=False, reviewed=False, barren=False)

    def _people(self):
        return self.anyone() if self.random.random() < 0.6 else self._table(self.size)

    def _attributes(self):
        numbers = {"frailty": Number(0.25, 2), "doses": Number(low=0), "since": Clock(), "rested": Clock()}
        return {**super()._attributes(), "barren": bool, **numbers}

    def _sums(self):
        curve, _ = self._curve(self.measured)
        return {
            **super()._sums(),
            "burden": lambda person, p: person.frailty if person.stage == "ill" else 0,
            "quality": lambda person, p: curve(person, p) * (1 if person.stage == "well" else 0.5),
        }

    def _recorded(self, now, p):
        moves = now.count("moves") if self.earlier == "advance" else 0
        return {"ill_at_first": now.number("burden") + moves}

    def _outcomes(self):
        among = self._test(self.measured)
        return {
            **super()._outcomes(),
            **{name.replace(" ", "_"): lambda arm, p, name=name: arm.count(name) for name in OWN_TALLIES},
            **{
                f"{name.replace(' ', '_')}_{clock}": lambda arm, p, name=name, fresh=fresh: arm.count(name, among=fresh)
                for name in OWN_TALLIES
                for clock, fresh in FRESH.items()
            },
            "quality_years": lambda arm, p: arm.person_years("quality", discount=0.1),
            "some_burden": lambda arm, p: arm.person_years("burden", among=among),
            "quality": lambda arm, p: arm.number("quality", at=self.reading_time),
            "final_quality": lambda arm, p: arm.number("quality", among=among),
        }
