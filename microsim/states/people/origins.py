"""Where a run's simulated people come from. Each origin is made once, so that arms which share it start alike."""

from collections.abc import Hashable
from functools import cached_property

from microsim.errors import InputError
from microsim.expressions.symbols import Quantity, identity
from microsim.parameters.values import Scope
from microsim.people.population import Population
from microsim.stages.declarations import Start
from microsim.stages.readings import conditions
from microsim.states.approximation.rewritten import Approximation
from microsim.states.people.entrants import Entrants
from microsim.states.people.many_shares import FEW_COMBINATIONS, StartersByShares, alone
from microsim.states.people.ode_starters import OdeStarters
from microsim.states.people.reachable import state_sets
from microsim.states.people.starters import GivenStarters, SampledStarters, Starters
from microsim.states.people.state_sets import StateSets
from microsim.states.phases import stage_time
from microsim.states.positions import Position
from microsim.states.traced_model import TracedModel
from microsim.tracing.cohort import CohortTracer
from microsim.tracing.forks import Trace


class Origins:
    def __init__(self, traced: TracedModel, approximation: Approximation) -> None:
        self.traced = traced
        self._approximation = approximation
        self._known: dict[Hashable, Starters] = {}

    @cached_property
    def _sets(self) -> StateSets:
        return state_sets(self.traced)

    def of_the_study(self, stage: Start, scope: Scope, began: Quantity | None = None) -> Starters:
        setup, time = self.traced.setup, stage_time(stage.at)
        table = setup.own_table or setup.population
        if table and stage.only is not None:
            raise InputError("this variant samples one group of people, so it cannot take a given population")
        if setup.cohort is None:
            assert table
            return self.given(table, time, began)
        among = conditions(stage.only)
        traces = self._traces(setup.cohort, scope, is_whole=bool(among))
        key = (*traces.values(), identity(time), identity(began), among and (among, scope))
        if key not in self._known:
            trace = traces.pop("")
            if among:
                self._known[key] = Entrants(self.traced, self._sets, trace, time, among, scope)
            elif traces:
                self._known[key] = StartersByShares(self.traced, self._sets, trace, traces, time)
            else:
                self._known[key] = SampledStarters(self.traced, self._sets, trace, time)
            self._known[key].began = time if began is None else began
        return self._known[key]

    def _traces(self, cohort: CohortTracer, scope: Scope, *, is_whole: bool) -> dict[str, Trace]:
        """The sampling tree has no name. Any shares that are drawn apart from it have their attribute's."""
        setup = self.traced.setup
        if is_whole or cohort.combinations <= FEW_COMBINATIONS:
            return {"": cohort(setup.attributes, scope)}
        rest, shares = cohort.parts
        setup.tracers |= {("sampling", name): part.tracer for name, part in {"": rest, **shares}.items()}
        apart = {name: part(alone(setup.attributes, name), scope) for name, part in shares.items()}
        return {"": rest(setup.attributes, scope), **apart}

    def given(self, table: Population, time: Quantity, began: Quantity | None = None) -> Starters:
        key = (table, identity(time), identity(began))
        if key not in self._known:
            self._known[key] = GivenStarters(self.traced, self._sets, table, time)
            self._known[key].began = time if began is None else began
        return self._known[key]

    def from_the_ode(self, position: Position, scope: Scope) -> Starters:
        if position not in self._known:
            self._known[position] = OdeStarters(self.traced, self._sets, position, self._approximation, scope)
        return self._known[position]
