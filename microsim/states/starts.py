"""The first position of a run: a given table of people, or those whom the study's tree samples."""

from dataclasses import replace

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.symbols import DYNAMIC, Quantity, apply, is_constant, node, varies
from microsim.parameters.values import Scope
from microsim.people.population import Population
from microsim.stages.batch import Batch, BatchStep
from microsim.stages.declarations import Start
from microsim.stages.readings import Among, conditions
from microsim.states.expected.ages import BirthCohorts
from microsim.states.expected.starting import GivenPeople, SampledPeople
from microsim.states.newborns import EntryTest
from microsim.states.phases import stage_time
from microsim.states.positions import Position
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Trace

_NOBODY = "nobody meets the test of Start(only=...)"


def start(traced: TracedModel, stage: Start, scope: Scope) -> tuple[BatchStep, Position]:
    setup = traced.setup
    time = stage_time(stage.at)
    table = setup.own_table or setup.population
    if table and stage.only is not None:
        raise InputError("this variant samples one group of people, so it cannot take a given population")
    if setup.cohort is None:
        assert table
        return _unchanged, given_start(traced, table, time)
    trace = setup.cohort(setup.attributes, scope)
    among = conditions(stage.only)
    position = _sampled_start(traced, trace, among, scope, time)
    return _scaled_to_one(position, among) if among else (_unchanged, position)


def given_start(traced: TracedModel, population: Population, time: Quantity) -> Position:
    people = GivenPeople(traced, population, time)
    origin = people if traced.aged else None
    return Position(
        traced,
        states=population.states,
        time=time,
        people=people,
        origin=origin,
        source=population,
        require_ode=people.require_ode,
    )


def _sampled_start(traced: TracedModel, trace: Trace, among: Among, scope: Scope, time: Quantity) -> Position:
    """Those who do not meet the conditions are left out."""
    traced.setup.require_valid(among)
    if any(varies(value) & DYNAMIC for value in trace.values):
        raise ModelError("the sampling of people cannot read p.time or p.population")
    paths = []
    for path in trace.paths:
        share = at_time(traced.setup.share(among, path.leaf.result, scope), time)
        if not is_constant(share, 0):
            paths.append(path._replace(weight=apply("multiply", path.weight, share)))
    if not paths:
        raise ModelError(_NOBODY)
    people = SampledPeople(traced, trace, paths, time)
    origin = people if traced.aged else None
    return Position(
        traced,
        states=people.states,
        time=time,
        people=people,
        origin=origin,
        source=trace,
        require_ode=people.require_ode,
    )


def _scaled_to_one(entrants: Position, among: Among) -> tuple[BatchStep, Position]:
    """Those who meet the conditions become everyone. The step puts the share that they were in a column."""
    columns = entrants.traced.entry_columns
    column = f"share of starters {len(columns)}"
    columns.append(column)

    def step(batch: Batch) -> Batch:
        share = np.empty(len(batch))
        for rows, draws, cohorts in entrants.groups(batch):
            share[rows] = entrants.people(draws, cohorts).sum(axis=(1, 2))
        if not share.all():
            raise ModelError(_NOBODY)
        return replace(batch, columns={**batch.columns, column: share})

    def people(batch: Batch, cohorts: BirthCohorts) -> Array:
        return entrants.people(batch, cohorts) / batch.columns[column][:, None, None]

    entry = EntryTest(among, share=node("parameter", (), column))
    return step, replace(entrants, people=people, entry=entry, source=None)


def _unchanged(batch: Batch) -> Batch:
    return batch
