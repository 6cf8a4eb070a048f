"""The arm `tracing` of household_tracing.py in Starsim: clusters of four, a mixing pool, and weekly steps."""

from math import expm1

import numpy as np
import starsim as ss

from benchmarks.peers.task import PEOPLE, report

WEEKS = 522
WEEK = 10 / WEEKS
LEAVING = -expm1(-WEEK)
"""The chance that infection or illness ends within a week. Illness lasts 1 / LEAVING weeks, so this share of a yearly
rate of contact in each week gives as many contacts in all."""


class Tuberculosis(ss.Infection):
    def __init__(self) -> None:
        super().__init__(name="tb")
        self.define_states(ss.BoolState("latent"))
        self.define_pars(
            beta={"homes": 2 * LEAVING, "outside": 4 * LEAVING},
            first_case=ss.bernoulli(0.04),
            resolves=ss.bernoulli(LEAVING),
            falls_ill=ss.bernoulli(0.1),
            diagnosed=ss.bernoulli(LEAVING),
            protected=ss.bernoulli(0.6),
        )
        self.cases = 0

    def init_post(self) -> None:
        super().init_post()
        self.home = self.sim.networks.homes.cluster.raw.astype(int)
        first = self.pars.first_case.filter(ss.uids(np.unique(self.home, return_index=True)[1]))
        self.susceptible[first] = False
        self.infected[first] = True

    def set_prognoses(self, uids: ss.uids, sources: ss.uids | None = None) -> None:
        self.susceptible[uids] = False
        self.latent[uids] = True

    def finish_step(self) -> None:
        resolving = self.pars.resolves.filter(self.latent.uids)
        diagnosed = self.pars.diagnosed.filter(self.infected.uids)
        self.latent[resolving] = False
        ill = self.pars.falls_ill.filter(resolving)
        self.infected[ill] = True
        self.cases += len(ill)
        visited = ss.uids(np.flatnonzero(np.isin(self.home, self.home[diagnosed], kind="table")))
        self.infected[visited] = False
        self.latent[self.pars.protected.filter(visited)] = False
        super().finish_step()


def run() -> dict[str, float]:
    routes = [
        ss.ClusterNet(name="homes", cluster_size=ss.constant(4)),
        ss.MixingPool(name="outside", n_contacts=ss.constant(1)),
    ]
    steps = {"dt": ss.weeks(1), "dur": ss.weeks(WEEKS - 1)}
    sim = ss.Sim(n_agents=PEOPLE, diseases=Tuberculosis(), networks=routes, verbose=0, **steps).run()
    return {"cases": sim.diseases.tb.cases / PEOPLE}


if __name__ == "__main__":
    report("starsim", run, 3)
