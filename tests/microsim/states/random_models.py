"""Random state models that mix every feature. A new feature of the engines belongs here too."""

import bisect
import math
import operator
import random

import numpy as np
import pandas as pd

import microsim
from microsim import (
    Advance,
    Apply,
    Births,
    Event,
    Infection,
    Number,
    Part,
    Propensity,
    Record,
    Start,
    StateModel,
    Steady,
    Study,
    Trigger,
    Uniform,
)

STAGES = ["well", "early", "ill", "cured"]
ORDERINGS = [operator.lt, operator.le, operator.gt, operator.ge]
YEARS = 3


def or_plain(traced, plain):
    """One of the product's functions for symbols, and our own for the plain simulation."""
    return lambda first, *rest: (plain if isinstance(first, int | float) else traced)(first, *rest)


def plain_interpolate(x, knots, values):
    at = min(max(bisect.bisect(knots, x), 1), len(knots) - 1)
    share = min(max((x - knots[at - 1]) / (knots[at] - knots[at - 1]), 0), 1)
    return values[at - 1] + share * (values[at] - values[at - 1])


exp, maximum = or_plain(microsim.exp, math.exp), or_plain(microsim.maximum, max)
interpolate = or_plain(microsim.interpolate, plain_interpolate)
steps = or_plain(microsim.steps, lambda x, edges, values: values[bisect.bisect(edges, x)])
where = or_plain(microsim.where, lambda condition, yes, no: yes if condition else no)


class RandomModel:
    """`study` has a comparator, its twin with a round of leaflets that changes nobody, and an intervention.

    The intervention reaches only the `target` group. The rest of this object tells a plain simulation where to look.
    """

    burn_in = None
    tallies = ("moves", "deaths", "cases", "offers", "cost", "leaflets")

    def __init__(self, seed):
        self.random = random.Random(seed)
        self._outline()
        self.study = self._study()

    def _outline(self):
        draw = self.random
        self.start = draw.choice([0, 2020, 2019.3])
        self.aged, self.has_propensity = draw.random() < 0.5, draw.random() < 0.4
        self.births = draw.choice(["none", "rate"] if self.aged else ["none", "rate", "replace", "replace"])
        self.interacts = draw.random() < 0.5
        self.earlier = draw.choice(["none", "none", "advance", "steady" if self.births == "replace" else "apply"])
        self.ages = [0.5, 1, 2, 3.25] if self.aged else []
        self.most_inflow, self.most_rates, self.sums_read = 0.6, {}, ["ill"]
        self.watched, self.measured = [], []
        self.points = {"scale": 1.0, "launch": self.start + 1.1, "shape": 0.75, "boost": 1.0, "coverage": 0.4}
        self.reads_direct = self.interacts and draw.random() < 0.6

    def _passing_time(self, person, p):
        return self.start + 2 * (person.reach - 0.2) / (p.coverage - 0.2)

    def _time(self):
        """A time to compare with, which may be uncertain."""
        time = self.start + self.random.randrange(0, 4 * YEARS) / 4
        return (lambda p: p.launch) if self.random.random() < 0.3 else (lambda p: time)

    def _test(self, limits=None, *, exact=False):
        """A condition on the time or the age. Where it switches is added to `limits`."""
        limits = [] if limits is None else limits
        compare = self.random.choice(ORDERINGS + [operator.eq] * (2 * exact))
        if self.aged and self.random.random() < 0.5:
            age = self.random.choice(self.ages)
            limits.append(("age", lambda person, p: age))
            return lambda person, p: compare(person.age, age)
        time, start = self._time(), self.start
        limits.append(("time", lambda person, p: time(p)))
        if self.random.random() < 0.3:
            return lambda person, p: compare(*as_real_numbers(p.time - start, time(p) - start))
        return lambda person, p: compare(*as_real_numbers(p.time, time(p)))

    def _factor(self, *, of_source):
        """What a rate is multiplied by, and the most that it can be."""
        draw, start, test = self.random, self.start, self._test()
        peak, width = start + draw.uniform(0.3, YEARS), draw.choice([0.05, 0.3])
        factors = [
            (lambda person, p: 1.0, 1),
            (lambda person, p: p.scale, 1),
            (lambda person, p: 1.5 if test(person, p) else 0.3, 1.5),
            (lambda person, p: where(test(person, p), 0.0, p.scale), 1),
            (lambda person, p: interpolate(p.time, [start, p.launch, start + 2.5], [0.2, 1.5, 0.5]), 1.5),
            (lambda person, p: 0.2 + 3 * exp(-(((p.time - peak) / width) ** 2)), 3.2),
            (lambda person, p: 2 * maximum(1 - (p.time - peak) * (p.time - peak) / width, 0), 2),
            (lambda person, p: p.shape * (p.time - start + 1.05) ** (p.shape - 1), 1.6),
            (lambda person, p: 1.5 / (1 + exp(-8 * (p.time - p.launch))), 1.5),
        ]
        if self.aged:
            factors += [(lambda person, p: steps(person.age, [1, 3.25], [2.0, 0.2, p.scale]), 2)] * 3
        if self.interacts and not of_source:
            factors += [(lambda person, p: 0.2 + 2 * p.population["ill"], 2.2)] * 2
        return draw.choice(factors)

    def _rate(self, name, base, *, of_source=False):
        factor, most = self._factor(of_source=of_source)
        boosted = self.random.random() < 0.6
        self.most_rates[name] = base * most * (1.5 if boosted else 1)
        return lambda person, p: base * factor(person, p) * (p.boost if boosted and person.target else 1)

    def _tree(self, *, may_kill):
        draw, test, start = self.random, self._test(exact=True), self.start
        (first, second), adherence = draw.sample(STAGES, 2), draw.choice([0.3, 0.7])
        kind = draw.choice(["move", "chance", "choose", "test", "amount", "sum", "propensity"])

        def tree(person, p, chance):
            if kind == "chance" and not chance("takes", 0.6 * p.scale):
                return None
            if kind == "choose":
                row = {first: 0.5, "dead": 0.2} if may_kill and person.target else {first: 0.3}
                to = chance.choose("to", row, otherwise=second)
                return {"alive": False, "deaths": 1} if may_kill and to == "dead" else {"stage": to, "moves": 1}
            if kind == "test" and test(person, p):
                return {"stage": second, "cost": 2}
            if kind == "amount":
                return {"stage": first, "moves": 1, "cost": p.scale + (p.time - start + 1) / 2}
            if kind == "sum" and self.interacts and chance("meets", p.population["ill"]):
                return {"stage": second, "cost": 1}
            if kind == "propensity" and self.has_propensity and person.adherence < adherence:
                return {"stage": second, "cost": 1}
            return {"stage": first, "moves": 1}

        return tree

    def _events(self):
        draw, events = self.random, []
        for index in range(draw.randint(2, 4)):
            name = f"event {index}"
            when = draw.choice(
                [None, {"stage": draw.sample(STAGES, 2)}, {"stage": draw.choice(STAGES[:3])}, self._test()]
            )
            rate = self._rate(name, draw.choice([0.3, 0.6, 1.0]))
            events.append(Event(name, rate, self._tree(may_kill=True), when=when))
        turnover = 1.0 if self.earlier == "steady" else 0.15
        self.most_rates["death"] = 2 * turnover
        death_rate = lambda person, p: turnover * (2 if person.stage == "ill" else 1)  # noqa: E731
        events.append(Event("death", death_rate, {"alive": False, "deaths": 1}))
        if self.interacts:

            def contacted(person, p, chance):
                if person.stage != "ill" and chance("takes", 0.8 if person.stage == "well" else 0.3):
                    return {"stage": "ill" if chance("fast", 0.6) else "early", "cases": 1}

            events.append(
                Infection("contact", self._rate("contact", 1.2, of_source=True), contacted, when={"stage": "ill"})
            )
        return events + [self._trigger(flag) for flag in ("offered", "reviewed") if draw.random() < 0.55]

    def _trigger(self, flag):
        draw, tree = self.random, self._tree(may_kill=self.births != "replace")
        tests = [self._test(self.watched, exact=True) for _ in range(draw.choice([0, 1, 1, 2]))]
        stages, start = draw.sample(STAGES, 3), self.start
        by_curve = self.has_propensity and flag == "offered"
        self.watched += [("time", self._passing_time)] * by_curve

        def due(person, p):
            if getattr(person, flag):
                return False
            if person.stage not in stages or not all(test(person, p) for test in tests):
                return False
            return not by_curve or (
                person.target and person.reach < interpolate(p.time, [start, start + 2], [0.2, p.coverage])
            )

        return Trigger(
            flag, due, lambda person, p, chance: {**(tree(person, p, chance) or {}), flag: True, "offers": 1}
        )

    def _people(self):
        kind, aged = self.random.choice(["sampled", "sampled", "whole ages", "table", "scattered table"]), self.aged

        def anyone(p, chance):
            person = {"stage": chance.choose("stage", {"ill": 0.25, "early": 0.2}, otherwise="well")}
            person["target"] = chance("target", 0.5)
            if aged and kind == "sampled":
                person["age"] = chance.number("age", [0, 1.5, 4], [0.6, 0.4])
            elif aged:
                person["age"] = chance.choose("years", {0.0: 0.3, 1.0: 0.4}, otherwise=2.0)
            return person

        if "table" not in kind:
            return anyone
        draw = np.random.default_rng(self.random.randrange(2**32))
        table = pd.DataFrame({"stage": draw.choice(STAGES, 400), "target": draw.random(400) < 0.5})
        if aged:
            table["age"] = draw.integers(0, 5, 400) / 2 if kind == "table" else (4 * draw.random(400)).round(3)
        return pd.concat([table.assign(offered=False, reviewed=False)] * 10, ignore_index=True)

    def _recorded(self, now, p):
        return {"ill_at_first": now.number("ill")}

    def _stages(self):
        draw, start, may_kill = self.random, self.start, self.births != "replace"
        record = Record(self._recorded)
        earlier = {
            "none": [Start(start)],
            "advance": [Start(start - 1), Advance(start, given={"scale": 0.7}), record, Part()],
            "apply": [Start(start), Apply(self._tree(may_kill=may_kill)), record, Part()],
            "steady": [Steady(start, endemic=False, burn_in=self.burn_in), record, Part()],
        }[self.earlier]
        rounds = sorted(draw.sample([0, 1, 2.25, YEARS], draw.choice([0, 0, 1, 2])))
        applied = {year: Apply(self._tree(may_kill=may_kill)) for year in rounds}
        leaflets = Apply(lambda person, p, chance: {"leaflets": chance("takes", 0.5)})

        def stages(p):
            trees = {**applied, 0.6: leaflets} if p.leaflets else applied
            later = [stage for year in sorted(trees) for stage in [Advance(start + year)] * (year > 0) + [trees[year]]]
            return [*earlier, *later, *([] if YEARS in trees else [Advance(start + YEARS)])]

        self.reading_time = start + draw.choice([0.5, 1.5, 2])
        return stages

    def _outcomes(self):
        among, start, time = self._test(self.measured), self.start, self.reading_time
        outcomes = {name: lambda arm, p, n=name: arm.count(n) for name in ("moves", "deaths", "cases", "offers")}
        outcomes |= {
            "cost": lambda arm, p: arm.count("cost", discount=0.2),
            "some_moves": lambda arm, p: arm.count("moves", start + 1, time + 0.75, among=among),
            "early_offers": lambda arm, p: arm.count("offers", start, time),
            "years_ill": lambda arm, p: arm.person_years("ill", discount=0.1),
            "some_years": lambda arm, p: arm.person_years(among=among),
            "alive": lambda arm, p: arm.number(),
            "some_people": lambda arm, p: arm.number(at=time, among=among),
            "cured": lambda arm, p: arm.number(among={"stage": "cured", "target": True}),
        }
        if self.earlier != "none":
            outcomes["recorded"] = lambda arm, p: p.ill_at_first
        return outcomes

    def _newborn(self, p, chance):
        return {"target": chance("target", 0.5), "stage": "ill" if chance("ill", 0.15) else "well"}

    def _attributes(self):
        attributes = {"stage": STAGES, "target": bool, "offered": bool, "reviewed": bool}
        attributes |= {"age": Number(low=0)} if self.aged else {}
        return attributes | ({"reach": Propensity(), "adherence": Propensity()} if self.has_propensity else {})

    def _sums(self):
        return {"ill": {"stage": "ill"}}

    def _study(self):
        def birth_rate(p):
            return interpolate(p.time, [self.start, self.start + 2], [0.6, 0.2])

        newborn = self._newborn
        births = {"none": None, "replace": Births(newborn), "rate": Births(newborn, rate=birth_rate)}[self.births]
        model = StateModel(self._events(), births=births, tallies=self.tallies, sums=self._sums())
        launch, stages = self.points["launch"], self._stages()
        uncertain = {
            "scale": Uniform(0.8, 1.2),
            "launch": Uniform(launch - 0.5, launch + 0.5),
            "shape": Uniform(0.6, 0.9),
        }
        return Study(
            model,
            attributes=self._attributes(),
            people=self._people(),
            parameters={**self.points, **uncertain, "leaflets": 0},
            arms={"usual": {}, "twin": {"leaflets": 1}, "new": {"boost": 1.5, "coverage": 0.9}},
            stages=stages,
            outcomes=self._outcomes(),
            per=1,
        )


def as_real_numbers(now, then):
    """Plain times are compared as the real numbers that they stand for, as the engines promise to.

    Against a symbol nothing is rounded, since that would move a drawn time by more than the engines forgive.
    """
    return (round(now, 9), round(then, 9)) if isinstance(now - then, float) else (now, then)
