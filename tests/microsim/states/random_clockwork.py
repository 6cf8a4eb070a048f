"""Random models of waits, schedules and triggers alone."""

from tests.microsim.states.random_histories import RandomHistory
from tests.microsim.states.random_models import STAGES


class Clockwork(RandomHistory):
    """Nothing is left to chance, so every outcome has one right value, and any slip in a tie or a wait shows."""

    has_luck = False
    size = 24

    def _outline(self):
        super()._outline()
        self.has_propensity = self.reads_direct = False
        self.births = self.random.choice(["none", "replace"])

    def _move(self, *, may_kill):
        (first, second), test = self.random.sample(STAGES, 2), self._test(exact=True)
        kills = may_kill and self.random.random() < 0.25

        def move(person, p, chance):
            if not test(person, p):
                return {"stage": first, "moves": 1}
            return {"alive": False, "deaths": 1} if kills and person.target else {"stage": second, "cases": 1}

        return move

    def _events(self):
        draw = self.random
        events = [*self._timed(draw.randint(1, 3), draw.randint(1, 2)), *self._recurring()]
        events += [self._trigger(flag) for flag in ("offered", "reviewed") if draw.random() < 0.55]
        draw.shuffle(events)
        return events

    def _newborn(self, p, chance):
        return {"target": True, "frailty": 0.5, "doses": 0}

    def _people(self):
        return self._table(self.size)
