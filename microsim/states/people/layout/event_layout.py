"""One stage's tables, from all their parts."""

from collections.abc import Mapping, Sequence
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from microsim.arrays import record_table
from microsim.errors import ModelError
from microsim.expressions.algebra import CLOCK
from microsim.expressions.functions import ratio, where
from microsim.expressions.guards import Guard
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import POPULATION, Quantity, is_constant, varies
from microsim.expressions.timing import require_timely
from microsim.stages.setup import amount_of
from microsim.states.measurements import Output
from microsim.states.path_effects import AGE
from microsim.states.people.cases import Amount, Witness
from microsim.states.people.kernel.records import BIRTH
from microsim.states.people.kernel.tables import (
    CONTACT,
    NO_COLUMN,
    NO_TREE,
    RATE,
    SCHEDULE,
    TRIGGER,
    WAIT,
    EventRow,
    EventTables,
    Rule,
)
from microsim.states.people.layout.contacts import ContactLayout
from microsim.states.people.layout.curves import CurveLayout
from microsim.states.people.layout.effects import EffectLayout, Owner
from microsim.states.people.layout.forms import dependence
from microsim.states.people.layout.groups import is_seen_alike
from microsim.states.people.layout.lookups import Lookup, LookupLayout
from microsim.states.people.layout.lowering import read
from microsim.states.people.layout.rates import Inflow, RateLayout
from microsim.states.people.layout.routines import Routines
from microsim.states.people.layout.stocks import StockLayout
from microsim.states.people.reachable import APPLY, RoutedVisit
from microsim.states.people.rows import waited_column
from microsim.states.people.stages import PeopleStage
from microsim.states.people.state_sets import EMPTY
from microsim.states.traced_model import TracedAmount


class Source(NamedTuple):
    """Births or arrivals at a rate."""

    name: str
    event: int
    tree: int
    rate: Inflow


class EventLayout:
    def __init__(
        self,
        stage: PeopleStage,
        outputs: Sequence[Output],
        rounds: Mapping[str, str],
        exposed: Sequence[PeopleStage] = (),
    ) -> None:
        """An applied tree's chances belong to `rounds`.

        In a stage that replays another, nobody makes any contact. `exposed` are all the stages that feel the same ones.
        """
        self._stage = stage
        self.reachable = reachable = stage.reachable
        self._traced = traced = reachable.traced
        self.rows = rows = stage.starters.rows.widening()
        self.names = traced.names
        self.streams: Slots[str] = Slots(*self.names)
        self.kinds = [self._kind(event) for event in range(len(traced.events))]
        sums = sorted(traced.population.read)
        self._routines = routines = Routines(rows, self.streams, sums)
        self._lookups = lookups = LookupLayout(rows)
        self.curves = CurveLayout(routines, (stage.start, stage.end))
        self._contacts = contacts = ContactLayout(
            reachable, routines, (stage.start, stage.end), [each.reachable for each in exposed]
        )
        self._rates = rates = RateLayout(reachable, routines, self.curves, contacts, (stage.start, stage.end))
        self._effects = effects = EffectLayout(reachable, routines, lookups, outputs)

        if stage.replays and contacts.aims and traced.is_open:
            raise ModelError(
                "arm.direct cannot replay contacts within groups where effects give birth or people arrive, "
                "since the arms then have other members"
            )
        applied = -1
        if reachable.applied:
            tree = partial(effects.effect, owner=Owner(f"({APPLY})", rounds, route=APPLY))
            applied = lookups.add(reachable.traces_of(reachable.applied), reachable.starting, tree).root
        else:
            kinds = (RATE,) if stage.replays else (RATE, CONTACT)
            rates.add_events([event for event, kind in enumerate(self.kinds) if kind in kinds], lookups)
        events = [
            EventRow(kind, self._effect(at), rates.block_of.get(at, 0), contacts.reach(at))
            for at, kind in enumerate(self.kinds)
        ]
        visits = {traced.group_effects.visits(visit): self._visit(visit) for visit in reachable.visits}
        rules = [self._wait(event) for event in traced.waits]
        if not reachable.applied:
            schedules = [event for event in traced.schedules if reachable.affected[event] != EMPTY]
            rules += [*map(self._schedule, schedules), *map(self._trigger, range(len(traced.triggers)))]
        stocks = StockLayout(reachable, routines, rates, self.curves, outputs, sums)
        stock_tables, self.stocks, self.counters = stocks.lay_out(lookups)
        self.ledger_bands = len(stocks.bands.limits) + 1
        self.ages = routines.bands(AGE, rates.by_age)
        """The bands that the events' rates tell apart."""
        newborn, self.sources = self._new_people()
        trees = {source.event: source.tree for source in self.sources}
        rate_tables = rates.tables()
        rule_table = record_table(Rule, rules)
        group_tables = effects.groups.tables(visits, rule_table, [rate_tables.blocks, stock_tables.blocks])
        self.aims = 0 if reachable.applied else contacts.aims
        self.tables = EventTables(
            lookups=lookups.tables,
            events=record_table(EventRow, events),
            reaches=contacts.reaches,
            groups=group_tables,
            rules=rule_table,
            rates=rate_tables,
            trees=effects.tables,
            stocks=stock_tables,
            applied=applied,
            replacement=newborn if traced.replaces else NO_TREE,
            entries=np.array([trees.get(BIRTH - at, NO_TREE) for at in range(1 + len(traced.arrivals))], np.int64),
            age=rows.column.get(AGE, NO_COLUMN),
        )
        self.decisions = lookups.decisions
        self.tallied = effects.tallied
        self.axes = routines.axes
        self.age_limits = routines.age_limits
        self.age_edges = routines.edges_of(AGE)
        self.code = routines.finished()

    @property
    def visit_routes(self) -> list[str]:
        return [route for route, _ in self._traced.group_effects.visits.values]

    def _kind(self, event: int) -> int:
        traced = self._traced
        if event in traced.contacts:
            return CONTACT
        return WAIT if event in traced.waits else SCHEDULE if event in traced.schedules else RATE

    def _effect(self, event: int) -> int:
        """Everyone has a schedule's clock, so its lookup serves them all."""
        reachable = self.reachable
        states = reachable.resting if self.kinds[event] == SCHEDULE else reachable.affected[event]
        reads_rate = self.kinds[event] == SCHEDULE or (
            self.kinds[event] == RATE
            and any(
                varies(reachable.simplified(rate.value)) & POPULATION for rate, _ in reachable.rates[event].over(states)
            )
        )
        return self._lookups.add(reachable.cases(partial(self._effect_tree, event, reads_rate)), states, int).root

    def _effect_tree(self, event: int, reads_rate: bool, witness: Witness) -> int:
        traced, effects, name = self._traced, self._effects, self.names[event]
        amount = witness.amount(traced.rates[event]) if reads_rate else Amount(1.0)
        rate = self.reachable.simplified(amount.value)
        if is_constant(rate, 0):
            return NO_TREE
        if event in traced.contacts:
            return self._contact_tree(event, witness)
        tree = effects.effect(witness.trace(traced.effects[event]), Owner(name, route=name))
        if self.kinds[event] == SCHEDULE:
            return effects.only_if(rate, tree, Owner(name))
        if not varies(rate) & POPULATION:
            return tree
        share = ratio(rate, self._rates.most(rate, name), 0.0)
        guards = [*self._rates.guards_of(amount), Guard(share, 0, 1, f'the rate of "{name}", as a share of that most,')]
        return effects.by_chance(f"{name}: happens", share, guards, tree)

    def _contact_tree(self, event: int, witness: Witness) -> int:
        traced, name = self._traced, self.names[event]
        susceptibility = traced.contacts[event].susceptibility
        amount = witness.amount(susceptibility) if susceptibility else Amount(1.0)
        share = self._contacts.share(event, self.reachable.simplified(amount.value))
        if is_constant(share, 0):
            return NO_TREE
        tree = self._effects.effect(witness.trace(traced.effects[event]), Owner(name, route=traced.routes[event]))
        if not susceptibility:
            return tree
        return self._effects.by_chance(f"{name}: takes effect", share, self._rates.guards_of(amount), tree)

    def _visit(self, visit: RoutedVisit) -> int:
        reachable = self.reachable
        tree = partial(self._effects.effect, owner=Owner(f"(a visit for {visit.route})", route=visit.route))
        return self._lookups.add(reachable.visit_cases(visit.tree), reachable.visited, tree).root

    def _wait(self, event: int) -> Rule:
        cases = self.reachable.cases(partial(self._wait_tree, event))
        return self._rule(WAIT, event, self._lookups.add(cases, self.reachable.states, int))

    def _wait_tree(self, event: int, witness: Witness) -> int:
        name = self.names[event]
        holds = witness.amount(self._traced.rates[event]).value
        if is_constant(holds, 0):
            return NO_TREE
        if varies(holds) & POPULATION:
            raise ModelError(f'the `when` of the wait "{name}" cannot read p.population')
        trace = witness.trace(self._traced.waits[event])
        length = amount_of(trace)
        if varies(length) & POPULATION:
            raise ModelError(
                f'the wait of "{name}" cannot read p.population. Set a Number in an effect, and wait for that'
            )
        starters = self._stage.starters
        if waited_column(name) in starters.rows.column:  # The ODE had taken them part of the way.
            waited = read("column", waited_column(name))
            length = length * where((starters.time >= CLOCK) & (waited > 0), 1 - waited, 1.0)
        owner = Owner(name, is_rule=True)
        return self._effects.only_if(holds, self._effects.wait(length, trace.guards, owner), owner)

    def _schedule(self, event: int) -> Rule:
        """One without a start has rounds during a burn-in too."""
        schedule = self._stage.schedules[event]
        earliest = -inf if self._traced.schedules[event].start is None else 0.0
        times = [schedule.first, schedule.period, schedule.end, earliest]
        return Rule(
            SCHEDULE, event, lookup=0, reads=0, numbers=0, is_timed=False, times=self._routines.side_by_side(times)
        )

    def _trigger(self, index: int) -> Rule:
        reachable, counter = self.reachable, len(self._traced.events) + index
        tree = partial(self._effects.effect, owner=Owner(self.names[counter], is_rule=True, route=self.names[counter]))
        return self._rule(TRIGGER, counter, self._lookups.add(reachable.triggers[index], reachable.tried[index], tree))

    def _rule(self, kind: int, counter: int, lookup: Lookup) -> Rule:
        """Of the trees that were laid out last."""
        routines, conditions = self._routines, self._effects.watched
        lowered = [routines.lowering(condition) for condition in conditions]
        for condition in lowered:
            require_timely(condition)
        reads = [dependence(condition, routines.rows.clocks) for condition in conditions]
        is_for_all = kind == TRIGGER and not lookup.reads and is_seen_alike(conditions, routines.rows.attributes.views)
        conditions.clear()
        return Rule(
            kind=kind,
            counter=counter,
            lookup=lookup.root,
            reads=routines.rows.folded_mask(lookup.reads),
            numbers=routines.rows.number_mask(name for each in reads for name in each.numbers),
            is_timed=any(each.moves for each in reads),
            times=0,
            is_for_all=is_for_all,
        )

    def _new_people(self) -> tuple[int, list[Source]]:
        """The newborn's tree, and whatever brings people at a rate."""
        reachable, traced = self.reachable, self._traced
        newborn = NO_TREE
        sources = []
        if reachable.newborns:
            newborn = self._effects.new_person(reachable.newborns.tree, Owner("(birth)"), lambda _: [])
            if traced.birth_rate and reachable.newborns.rate is not None:
                rate = self._amount(traced.birth_rate)._replace(value=reachable.newborns.rate)
                sources.append(Source("birth", BIRTH, newborn, self._rates.add_inflow("birth", rate)))
        for index, (arrival, trace) in enumerate(zip(traced.arrivals, reachable.newcomers)):
            tree = self._effects.new_person(trace, Owner(arrival.name), partial(self._covered, arrival.name))
            inflow = self._rates.add_inflow(arrival.name, self._amount(arrival.rate))
            sources.append(Source(arrival.name, BIRTH - 1 - index, tree, inflow))
        return newborn, sources

    def _amount(self, rate: TracedAmount) -> Amount:
        return Witness(self._traced.setup, self.reachable.scope, self._traced.attributes.default).amount(rate)

    def _covered(self, arrival: str, numbers: Mapping[str, Quantity]) -> list[Guard]:
        """That the tables cover a newcomer's age, from now to the end."""
        return [
            Guard(age, low, high, f'the age {when} of a newcomer of "{arrival}", which is looked up in {table},')
            for low, high, table in sorted(self._routines.age_limits)
            for when, age in (("on arrival", numbers[AGE]), ("at the end", numbers[AGE] + self._stage.end - CLOCK))
        ]
