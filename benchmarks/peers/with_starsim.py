"""The plain cohort in Starsim: a disease module with Boolean states and a Bernoulli draw for each move."""

import starsim as ss

from benchmarks.peers.task import LATENT, PEOPLE, RATES, STATES, STEPS, report, weekly


class Tuberculosis(ss.Disease):
    def __init__(self) -> None:
        super().__init__(name="tb")
        self.define_states(*[ss.BoolState(state, default=state == "susceptible") for state in RATES])
        self.define_pars(starts_latent=ss.bernoulli(LATENT))
        for state in RATES:
            left = 1.0
            for to, chance in weekly(state).items():
                self.define_pars(**{f"{state}_to_{to}": ss.bernoulli(chance / left)})
                left -= chance
        self.died = {"dead_of_tb": 0, "dead": 0}

    def init_post(self) -> None:
        super().init_post()
        latent = self.pars.starts_latent.filter()
        self.susceptible[latent] = False
        self.latent[latent] = True

    def step(self) -> None:
        """There is no transmission."""

    def step_state(self) -> None:
        for state, staying in [(state, getattr(self, state).uids) for state in RATES]:
            for to in RATES[state]:
                moving, staying = self.pars[f"{state}_to_{to}"].split(staying)
                getattr(self, state)[moving] = False
                self._arrive(to, moving)

    def _arrive(self, state: str, people: ss.uids) -> None:
        if state in RATES:
            getattr(self, state)[people] = True
        else:
            self.died[state] += len(people)
            self.sim.people.request_death(people)


def run() -> dict[str, float]:
    sim = ss.Sim(n_agents=PEOPLE, diseases=Tuberculosis(), dt=ss.weeks(1), dur=ss.weeks(STEPS - 1), verbose=0).run()
    tb = sim.diseases.tb
    return {state: int(getattr(tb, state).count()) if state in RATES else tb.died[state] for state in STATES}


if __name__ == "__main__":
    report("starsim", run, 3)
