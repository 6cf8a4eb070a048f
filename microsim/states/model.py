"""The declaration of a state model: what can happen to one person, how often, and with what effect."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

from microsim.errors import ModelError, require_names
from microsim.expressions.symbols import Quantity
from microsim.parameters.values import Values
from microsim.tracing.cohort import Sampler
from microsim.tracing.signatures import Condition, Effect, Rate


@dataclass(frozen=True)
class Event:
    """Something that happens to a person at a yearly `rate`: a number, a parameter's name or a function of (person, p).

    The `effect` is a dict of new attributes and amounts to tally, in which `"alive": False` is death; or a tree, a
    function of (person, p, chance) that returns such a dict or None. `when` limits the event to some people, by a dict
    of categories or a function of (person, p). Each person has one clock per event name, the same in every arm.
    """

    name: str
    rate: Rate
    effect: Effect
    _: KW_ONLY
    when: Condition | None = None


@dataclass(frozen=True)
class Infection(Event):
    """Contacts that a person makes at a yearly `rate`, each with a living person taken at random.

    `rate` and `when` are about the source. The `effect` happens to the person contacted, so it is where susceptibility
    belongs. `p.population[name]` is the force of infection: the mean of the rate over everyone alive.
    """


@dataclass(frozen=True)
class Trigger:
    """An `effect` that happens at the first instant at which `when` holds, and must make it false.

    `when` is a dict of categories, or a function of (person, p) that may compare age, time and propensities.
    """

    name: str
    when: Condition
    effect: Effect


@dataclass(frozen=True)
class Births:
    """New people, of age 0, from a dict of attributes or a function of (p, chance). Categories default to their first.

    Each replaces a death, unless there is a yearly `rate` per starting person: a number, a name or a function of `p`.
    """

    newborn: Mapping[str, object] | Sampler = field(default_factory=dict)
    rate: Quantity | str | Callable[[Values], Quantity] | None = None


@dataclass(frozen=True)
class StateModel:
    """Events in continuous time, run as an ODE or person by person.

    `tallies` names all that effects may count. `sums` names totals over living people, each a dict of categories or a
    function of (person, p) that gives a weight. Outcomes read them with `number` and `person_years`, and rates as a
    mean with `p.population[name]`. The sum "alive" always exists. A numeric attribute must be `age`, which rises.
    """

    events: Sequence[Event | Trigger]
    _: KW_ONLY
    births: Births | None = None
    tallies: Sequence[str] = ()
    sums: Mapping[str, Condition] = field(default_factory=dict)

    per: ClassVar[int] = 100_000
    walked_once: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_names(tallies=self.tallies)
        if not isinstance(self.births, Births | None):
            raise ModelError("births must be Births() to replace deaths, or Births(rate=0.02)")
        for each in self.events:
            if not isinstance(each, Event | Trigger):
                raise ModelError(f"{each!r} is not an Event, an Infection or a Trigger")
        infections = [each.name for each in self.events if isinstance(each, Infection)]
        for kind, names in (
            ("events", [each.name for each in self.events]),
            ("tallies and sums", [*self.tallies, *self.sums, "alive"]),
            ("sums and infections", [*self.sums, *infections, "alive"]),
        ):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ModelError(f'two of the model\'s {kind} are named "{twice[0]}"')
