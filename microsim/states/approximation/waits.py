"""A wait as a chain of stages with the same mean.

A fixed wait has equal stages, and ends after the last. A drawn one is a life table: the stages cover equal spans of
time, the last is open, and people leave from each as the distribution does. Either way, more stages bring it closer.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil, inf
from typing import NamedTuple

from microsim.expressions.functions import maximum, where
from microsim.expressions.symbols import DRAW, DYNAMIC, Quantity, is_constant, same, varies
from microsim.stages.setup import amount_of
from microsim.states.approximation.formulas import NoApproximationError, draw, draws_in, numbers_in
from microsim.states.approximation.person import BandedPerson
from microsim.states.approximation.scheme import Scheme, stage_attribute
from microsim.states.approximation.spreads import level_means
from microsim.states.traced_model import WAIT

SHORTEST = 1e-6
_LEVELS = 128
"""A drawn wait's life table is that of so many equally likely lengths."""


class Chain(NamedTuple):
    """By stage: the rates of ending and of going on to the next, and the mean time left on entering it."""

    ending: Sequence[Quantity]
    onward: Sequence[Quantity]
    left: Sequence[Quantity]
    """It has one more item, for the end of the last stage."""
    shortest: Quantity


@lru_cache(maxsize=256)
def _fixed_chain(length: Quantity, stages: int) -> Chain:
    rate = stages / length
    return Chain(
        ending=[*[0.0] * (stages - 1), rate],
        onward=[*[rate] * (stages - 1), 0.0],
        left=[length * (1 - stage / stages) for stage in range(stages + 1)],
        shortest=length,
    )


@lru_cache(maxsize=256)
def _drawn_chain(length: Quantity, stages: int) -> Chain:
    """The stages reach to where few are left, but never none."""
    lengths = level_means(length, WAIT, _LEVELS)
    span = lengths[-ceil(_LEVELS / (2 * stages))] / stages
    starts = [span * stage for stage in range(stages)]
    lasting: list[Quantity] = [sum(1.0 * (each > start) for each in lengths) for start in starts[1:]]
    entering = [float(_LEVELS), *lasting]
    going_on = [*lasting, 0.0]
    beyond = [sum(maximum(0.0, each - start) for each in lengths) for start in starts]
    spent = [here - later for here, later in zip(beyond, [*beyond[1:], 0.0])]
    left = [time / people for time, people in zip(beyond, entering)]
    return Chain(
        ending=[(people - staying) / time for people, staying, time in zip(entering, going_on, spent)],
        onward=[staying / time for staying, time in zip(going_on, spent)],
        left=[*left, left[-1]],
        shortest=lengths[0],
    )


class StagedWait:
    """Someone's stage is 0 whenever the event's `when` is false."""

    def __init__(self, scheme: Scheme, event: int) -> None:
        exact = scheme.exact
        self.event = event
        self.name = exact.events[event].name
        self.attribute = stage_attribute(self.name)
        self.index = scheme.attributes.index[self.attribute]
        self._stages = scheme.stages[event]
        self._when = exact.rates[event].among
        self._length = exact.waits[event]
        self._label = f'the wait of "{self.name}"'

    def runs(self, person: BandedPerson) -> Quantity:
        """1 or 0, which may differ between draws."""
        label = f'the `when` of "{self.name}"'
        runs = person.for_whole_band(person.share(self._when), label)
        if varies(runs) & ~DRAW:
            raise NoApproximationError(
                f"{label} reads {_changing(runs)}, so its wait cannot be a chain of stages. "
                "Let a Trigger set an attribute, and have `when` read that"
            )
        return runs

    def length(self, person: BandedPerson) -> Quantity:
        length = person.for_whole_band(amount_of(person.trace(self._length)), self._label)
        if varies(length) & DYNAMIC or numbers_in(length):
            raise NoApproximationError(
                f"{self._label} reads {_changing(length)}, which a chain of stages cannot remember. "
                "Let the effect that begins the wait set an attribute, and have the wait read that"
            )
        return length

    def _chain(self, person: BandedPerson, runs: Quantity) -> Chain:
        length = self.length(person)
        if is_constant(length, 0):
            raise NoApproximationError(f"{self._label} is 0, so it has no stages. Use a Trigger for what comes at once")
        person.require([guard for guard in person.trace(self._length).guards if not draws_in(guard.value)], runs)
        chain = (_drawn_chain if draws_in(length) else _fixed_chain)(length, self._stages)
        person.call.guarded(where(runs, chain.shortest, 0.0), 0, inf, self._label)
        person.call.guarded(where(runs, chain.left[0], 1.0), SHORTEST, inf, f"as a chain of stages, {self._label}")
        return chain

    def rate(self, person: BandedPerson, *, of_ending: bool) -> Quantity:
        """Of the event itself, or of going on to the next stage."""
        runs = self.runs(person)
        if is_constant(runs, 0):
            return 0.0
        chain = self._chain(person, runs)
        return where(runs, (chain.ending if of_ending else chain.onward)[person[self.attribute]], 0.0)

    def is_cancelled(self, before: BandedPerson, after: BandedPerson, cause: str) -> bool:
        """Whether an effect leaves `when` false. If it leaves the wait running, it must leave its length too."""
        if not after.holds(self.runs(after)):
            return True
        if not is_constant(self.runs(before), 0) and not same(self.length(before), self.length(after)):
            raise NoApproximationError(
                f"{self._label} is settled when it begins, but {cause} changes what it reads while it runs, and a "
                "chain of stages cannot remember. Let the effect that begins the wait set an attribute for it to read"
            )
        return False

    def is_left_over(self, person: BandedPerson) -> bool:
        """Whether they have a stage although `when` is false."""
        runs = self.runs(person)
        return not is_constant(runs, 1) and person[self.attribute] > 0 and not person.holds(runs)

    def waited(self, person: BandedPerson) -> Quantity | None:
        """The share that has passed, if it runs. For a drawn wait, it is the share that leaves the right mean time."""
        runs = self.runs(person)
        if is_constant(runs, 0):
            return None
        left = self._chain(person, runs).left
        stage = person[self.attribute]
        within = draw(self.attribute)
        return maximum(0.0, 1 - (left[stage] + within * (left[stage + 1] - left[stage])) / left[0])


def _changing(value: Quantity) -> str:
    if varies(value) & DYNAMIC:
        return "the time or the population"
    return f"the exact value of {numbers_in(value)[0]}"
