"""What a study says about each parameter."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import inf, isfinite
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.inputs.cells import parse_level
from microsim.inputs.numerals import parse_fraction
from microsim.inputs.units import unit_in_name
from microsim.parameters.distributions import Distribution
from microsim.parameters.empirical import SciPy, is_from_scipy
from microsim.parameters.joint import Joint, as_joint

Names = TypeVar("Names", bound=str | tuple[str, ...])

WORD = "a word"
_RANGE_OF_UNIT = {"probability": (0.0, 1.0), "fraction": (0.0, 1.0), "per year": (0.0, inf), "years": (0.0, inf)}


@dataclass(frozen=True)
class Parameter:
    """A number, a distribution or a word, with what a reader of the study needs to know about it.

    `valid` is the range outside which a value makes no sense. It follows from the units "probability", "fraction",
    "per year" and "years". `choices` lists the only valid values instead. A value of None is one that the study lacks:
    outcomes that need it are left out. A `computed` parameter keeps its value until a stage solves or records it,
    and users cannot set it.
    """

    value: float | str | Distribution | Joint | None
    meaning: str = ""
    _: KW_ONLY
    unit: str = ""
    valid: tuple[float, float] | None = None
    choices: Sequence[float | str] = ()
    source: str = ""
    computed: bool = False

    @property
    def point(self) -> Any:
        return self.value.point if isinstance(self.value, Distribution) else self.value

    @property
    def limits(self) -> tuple[float, float]:
        return self.valid or _RANGE_OF_UNIT.get(self.unit, (-inf, inf))

    @property
    def validity(self) -> str:
        """The valid values in words, as a parameter table holds them."""
        low, high = self.limits
        if self.choices:
            return " or ".join(each if isinstance(each, str) else f"{each:g}" for each in self.choices)
        if isinstance(self.value, str):
            return WORD
        if high < inf:
            return f"{low:g} to {high:g}" if low > -inf else f"{high:g} or less"
        return f"{low:g} or more" if low > -inf else ""

    def allows(self, values: Array | float) -> Array:
        if self.choices:
            return np.isin(values, self.choices)
        low, high = self.limits
        return np.isfinite(values) & (values >= low) & (values <= high)

    def with_value(self, name: str, value: object, source: str | None = None) -> "Parameter":
        """This parameter with another value, which must be valid for it."""
        if isinstance(value, Parameter):
            source = value.source
            value = value.value
        try:
            checked = self._checked(value, self.unit or unit_in_name(name))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        return replace(self, value=checked, source=self.source if source is None else source)

    def _checked(self, value: object, unit: str) -> float | str | Distribution | None:
        if value is None:
            return None
        if any(isinstance(choice, str) for choice in self.choices):
            return parse_level(value, self.choices)
        if isinstance(self.value, str):
            return str(value)
        if joint := as_joint(value):
            raise InputError(f'a {type(joint).__name__} gives several parameters. Name them all: ("first", "second")')
        value = SciPy(value) if is_from_scipy(value) else value
        if isinstance(value, Distribution):
            if value.holds_symbols:
                raise InputError(
                    f"a parameter's {value.family} needs plain numbers, and not uncertain or personal ones. "
                    "Only what each person draws can have those: chance.draw(name, distribution)"
                )
            if self.choices:
                raise InputError(f"it must be {self.validity}, so it cannot have a distribution")
            self._checked(value.point, unit)
            return value
        number = float(value) if isinstance(value, Real | np.bool_) else parse_fraction(value, unit)
        if not isfinite(number):
            raise InputError(f"{number} is not a finite number")
        if not self.allows(number):
            percent = not self.choices and self.limits[1] == 1 and 1 < number <= 100
            hint = f". For {number:g}%, write {number / 100:g}" if percent else ""
            raise InputError(f"{number:g} is not valid; it must be {self.validity}{hint}")
        return number


def takes_words(parameter: Parameter) -> bool:
    return isinstance(parameter.value, str) or any(isinstance(choice, str) for choice in parameter.choices)


def parameter_of(column: str) -> str:
    """The column of draws `risk[new]` holds the arm `new`'s own values of the parameter `risk`."""
    return column.partition("[")[0]


def as_parameter(name: str, given: object) -> Parameter:
    if isinstance(given, Parameter):
        return given.with_value(name, given.value)
    return Parameter("" if isinstance(given, str) else None).with_value(name, given)


def one_by_one(values: Mapping[Names, object]) -> dict[str, object]:
    """Values by name, of which those under a tuple of names are split into one for each."""
    found: dict[str, object] = {}
    for names, given in values.items():
        if not isinstance(names, tuple):
            found[names] = given
            continue
        joint = as_joint(given.value if isinstance(given, Parameter) else given)
        if joint is None:
            raise InputError(f"{', '.join(names)}: several names take a Dirichlet or a MultivariateNormal")
        described = given if isinstance(given, Parameter) else Parameter(None)
        for name, distribution in joint.members(names).items():
            found[name] = replace(described, value=distribution, unit=described.unit or joint.unit)
    return found


@dataclass(frozen=True)
class Nested:
    """Nested sampling: each set of the `outer` parameters serves `draws` consecutive draws, which form a cluster.

    A parameter that is drawn together with an outer one, by a quantile, a correlation or a Dirichlet, is outer too.
    """

    outer: Sequence[str]
    draws: int
