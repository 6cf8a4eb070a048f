"""What outcomes and stages can ask about a run. Asking records a symbol, so engines know what to measure."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

from microsim.errors import ModelError
from microsim.expressions.symbols import DYNAMIC, Quantity, as_value, node, varies
from microsim.tracing.signatures import Condition


class InBand(NamedTuple):
    """People whose number is from `low` up to, but not including, `high`."""

    attribute: str
    low: float
    high: float


class Matching(NamedTuple):
    """People who have one of some categories."""

    attribute: str
    levels: tuple[object, ...]


Among = tuple[Hashable, ...]
"""Conditions that must all hold: an `InBand`, a `Matching` or a function of (person, p)."""


def conditions(among: Condition | None) -> Among:
    """A user's `among` or `when`: a function of (person, p), or a dict of a category or categories by attribute."""
    if among is None:
        return ()
    if callable(among):
        return (among,)
    if not isinstance(among, Mapping):
        raise ModelError(f"people are chosen with a dict of attributes or a function of (person, p), not {among!r}")
    return tuple(
        Matching(name, tuple(value) if isinstance(value, tuple | list) else (value,)) for name, value in among.items()
    )


class Reading(NamedTuple):
    """One measurement per starting person. A time of None is the start or the end of the observed period."""

    arm: str | None
    kind: str
    """One of "count", "person_years", "number", "rate" and "reproduction"."""
    name: str
    start: Quantity | None = None
    end: Quantity | None = None
    window: Quantity = 0.0
    among: Among = ()
    discount: Quantity = 0.0
    direct: bool = False
    event: str | None = None
    """Of a tally: the one event or trigger whose part is wanted."""


@dataclass(frozen=True)
class Arm:
    """The results of one arm, per the study's `per` starting people. `arm.name` and `arm["name"]` give an outcome.

    `among` picks people, by a dict of categories or a function of (person, p). An event counts by who its person was
    just before it. `discount` is a continuous yearly rate, from the start of the observed period.
    """

    _name: str | None
    _per: float
    _outcome: Callable[["Arm", str], Quantity]
    _other: Callable[[str | None], str]
    _among: Among = ()
    _direct: bool = False
    _plain: Callable[[Quantity], float] | None = None
    """While a function is checked against its trace, what turns each symbol into a number."""

    def count(
        self,
        tally: str,
        start: Quantity | None = None,
        end: Quantity | None = None,
        *,
        among: Condition | None = None,
        discount: Quantity = 0.0,
        event: str | None = None,
    ) -> Quantity:
        """A tally's total, over the whole observed period or from `start` up to `end`.

        With the name of an `event` or a trigger, only what its effect tallied, and any visits that it set off.
        """
        return self._read("count", tally, start=start, end=end, among=among, discount=discount, event=event)

    def person_years(
        self,
        name: str = "alive",
        start: Quantity | None = None,
        end: Quantity | None = None,
        *,
        among: Condition | None = None,
        discount: Quantity = 0.0,
    ) -> Quantity:
        """The time that people spent in one of a state model's sums."""
        return self._read("person_years", name, start=start, end=end, among=among, discount=discount)

    def number(
        self, name: str = "alive", at: Quantity | None = None, *, window: Quantity = 0.0, among: Condition | None = None
    ) -> Quantity:
        """A sum at one time, by default the end. The `people` engine averages over a `window` centred on it."""
        return self._read("number", name, end=at, window=window, among=among)

    def rate(
        self, tally: str, at: Quantity | None = None, *, window: Quantity = 0.0, among: Condition | None = None
    ) -> Quantity:
        """A tally's yearly rate at one time. The `people` engine needs a `window`, centred on it, to count in."""
        return self._read("rate", tally, end=at, window=window, among=among)

    @property
    def reproduction_number(self) -> Quantity:
        """R0, from the next-generation matrix. Read it from `now`, in a `Record` stage."""
        reading = Reading(arm=self._name, kind="reproduction", name="")
        return self._shown(node("reading", (), reading))

    @property
    def comparator(self) -> "Arm":
        """The study's first arm."""
        return replace(self, _name=self._other(None), _direct=False)

    def other(self, name: str) -> "Arm":
        """Another arm, by name."""
        return replace(self, _name=self._other(name), _direct=False)

    @property
    def direct(self) -> "Arm":
        """This arm as it would be with the comparator's contacts: its effect without any change in transmission."""
        return replace(self, _direct=True)

    def __getitem__(self, outcome: str) -> Quantity:
        return self._shown(self._outcome(replace(self, _plain=None), outcome))

    def __getattr__(self, outcome: str) -> Quantity:
        if outcome.startswith("_"):
            raise AttributeError(outcome)
        return self[outcome]

    def _shown(self, value: Quantity) -> Quantity:
        return self._plain(value) if self._plain else value

    def _read(
        self,
        kind: str,
        name: str,
        *,
        start: Quantity | None = None,
        end: Quantity | None,
        window: Quantity = 0.0,
        among: Condition | None,
        discount: Quantity = 0.0,
        event: str | None = None,
    ) -> Quantity:
        start, end = (None if time is None else as_value(time) for time in (start, end))
        window, discount = as_value(window), as_value(discount)
        if any(varies(value) & DYNAMIC for value in (start, end, window, discount)):
            raise ModelError("times, windows and discount rates must be constant within a draw")
        reading = Reading(
            arm=self._name,
            kind=kind,
            name=name,
            start=start,
            end=end,
            window=window,
            among=(*self._among, *conditions(among)),
            discount=discount,
            direct=self._direct,
            event=event,
        )
        return self._shown(self._per * node("reading", (), reading))


def present(per: float, plain: Callable[[Quantity], float] | None = None) -> Arm:
    """The `now` of a stage."""

    def refuse(*_: object) -> NoReturn:
        raise ModelError("a stage reads now.count, now.rate, now.number or now.person_years, not outcomes or arms")

    return Arm(_name=None, _per=per, _outcome=refuse, _other=refuse, _plain=plain)
