"""One row of a parameter table: its value, or the distribution that its columns give."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from microsim.errors import InputError
from microsim.inputs.cells import from_text, is_blank, key
from microsim.inputs.reading import some
from microsim.inputs.units import conversion
from microsim.parameters.amounts import CellError, RowAmounts, blaming_column
from microsim.parameters.declaration import takes_words
from microsim.parameters.distributions import Distribution
from microsim.parameters.joint import Dirichlet, Share
from microsim.parameters.spellings import BY_LIMITS, Context, family_of, has_numbers, parse_distribution, parse_links

SHAPES = ("alpha", "beta", "shape", "scale", "rate", "mu", "sigma")
UNNAMED = ("parameter_1", "parameter_2", "parameter_3")
UNCERTAINTY = ("low", "high", "range", "sd", *SHAPES, *UNNAMED, "arguments", "group", "correlation", "covariance")
_FIXED = ("fixed", "fixedvalue", "constant", "none", "notvaried", "deterministic", "point", "pointestimate")
_FAMILY_AND_RANGE = re.compile(r"([^(]+?)\s*\(([\d.]+%?(?: to | ?[-–] ?)[\d.]+%?)\)")
_WITH_ALPHA = ("beta", "gamma", "weibull", "dirichlet")
_PERCENT = (0, 100)
_WIDTH_IN_SD = 3.92


@dataclass
class ParameterRow(RowAmounts):
    """`quantiles` are the names of the study's shared quantiles."""

    quantiles: Sequence[str] = ()

    def value(self) -> float | str | Distribution | Dirichlet | None:
        cell = self.sheet.cell(self.index, "value")
        if takes_words(self.parameter):
            return None if is_blank(cell) else from_text(str(cell).strip())
        self._read_point(cell)
        with blaming_column("distribution" if self.text("distribution") else "value"):
            return self._with_uncertainty()

    def _with_uncertainty(self) -> float | Distribution | Dirichlet | None:
        text, taken = self._with_numbers_of_columns(self.text("distribution"))
        if not self._inline.range and (spanning := _FAMILY_AND_RANGE.fullmatch(text)):
            text = spanning[1]
            self._inline = self._inline._replace(range=spanning[2])
        stated = [column for column in ("low", "high", "range", "sd", *SHAPES) if self._spread(column).text]
        given = [column for column in stated if column not in taken]
        self._note_repeats(text, taken)
        if not text and (shapes := [column for column in (*SHAPES, *UNNAMED, "arguments") if self.text(column)]):
            self.decisions.append(f"it names no distribution, so its {' and '.join(shapes)} went unused")
            given = [column for column in given if column not in SHAPES]
        if key(text) in _FIXED or not (text or given):
            if given:
                self.decisions.append(f"it is fixed, so its {' and '.join(given)} went unused")
            if self.text("correlation") or self.text("covariance"):
                raise CellError("value", f"{self.name} has no distribution, so it cannot be correlated")
            return self.point
        if isinstance(self.parameter.value, Distribution) and text == self.parameter.value.text() and "scipy(" in text:
            return self.parameter.value  # It has no spelling, so only the study can make it.
        if not (text and has_numbers(text)):
            return self._from_columns(text, given)
        if given:
            self.decisions.append(f"its distribution is whole, so its {' and '.join(given)} went unused")
        return self._in_either_unit(text)

    def _note_repeats(self, text: str, taken: Sequence[str]) -> None:
        """Of two places that give the same thing, the value's cell comes first, and a range before its two ends."""
        repeats = [column for column in ("range", "sd") if self._spread(column).column != column]
        if self._spread("range").text:
            repeats += ["low", "high"]
        repeats += [column for column in (*UNNAMED, "arguments") if text and column not in taken]
        if unused := [f'"{self.sheet.headings[column]}"' for column in repeats if self.text(column)]:
            self.decisions.append(f"its {' and '.join(unused)} went unused, since another cell comes first")

    def _with_numbers_of_columns(self, text: str) -> tuple[str, list[str]]:
        """`Gamma`, with 25 and 16 in the columns `Parameter 1` and `Parameter 2`, is `Gamma(25, 16)`.

        So it is with `alpha` and `beta`, for a family that has no numbers of those names. The columns are given too.
        """
        if not text or "(" in text or key(text) in _FIXED:
            return text, []
        if arguments := self.text("arguments"):
            return text + (arguments if arguments.startswith("(") else f"({arguments})"), ["arguments"]
        columns = [column for column in UNNAMED if self.text(column)]
        if not columns and family_of(text) not in _WITH_ALPHA:
            columns = [column for column in ("alpha", "beta") if self.text(column)]
        numbers = ", ".join(repr(self._plain(column)) for column in columns)
        return f"{text}({numbers})" if columns else text, columns

    def _in_either_unit(self, text: str) -> Distribution | Dirichlet:
        """Beside a value of 20%, `uniform(0.1, 0.3)` and `uniform(10, 30)` each have one reading that fits."""
        value_unit = self._value_unit
        if value_unit != self.written_in:
            plain = replace(self, decisions=[])
            scaled = replace(self, written_in=value_unit, decisions=[])
            if not plain._fits(text) and scaled._fits(text):
                self.decisions.append(f'the numbers in "{text}" were taken in {value_unit}, as its value is')
                self.written_in = value_unit
        return self._distribution(text, {})

    def _fits(self, text: str) -> bool:
        try:
            made = self._distribution(text, {})
        except InputError:
            return False
        if not isinstance(made, Distribution) or isinstance(made, Share):
            return True
        low, high = made.quantiles(np.array([0.001, 0.999]))
        return bool(low <= self.point <= high)

    def _from_columns(self, text: str, given: Sequence[str]) -> float | Distribution | Dirichlet:
        family = family_of(text) if text else ""
        has_range = bool({"low", "high", "range"} & set(given))
        if shapes := [column for column in SHAPES if column in given]:
            return self._using(text, {column: self._shape(column) for column in shapes}, given)
        if "sd" in given and not (has_range and family in BY_LIMITS):
            sd = self._width(*self._spread("sd"))
            if sd == 0 and self.point is not None:
                return self.point
            return self._using(text or self._usual_family(), {"sd": sd}, given)
        if not has_range:
            return self._by_value_alone(text, family)
        low, high = self._ends()
        if low == high:
            return low
        return self._spanning(text, family, low, high)

    def _by_value_alone(self, text: str, family: str) -> Distribution | Dirichlet:
        if family in ("exponential", "scipy", "dirichlet"):
            return self._distribution(text, {})
        unread = f". The columns {some(self.sheet.others)} were not read" if self.sheet.others else ""
        raise InputError(
            f'"{text}" needs its numbers: in brackets after it, or in the columns sd, low and high, or alpha and beta'
            + unread
        )

    def _shape(self, column: str) -> float:
        if (
            column != "alpha"
            and conversion(self.written_in, self.unit) != 1
            and family_of(self.text("distribution")) != "beta"
        ):
            raise CellError(column, f'give this distribution in the study\'s unit, and not in "{self.written_in}"')
        return self._plain(column)

    def _using(self, text: str, arguments: dict[str, float], given: Sequence[str]) -> Distribution | Dirichlet:
        made = self._distribution(text, arguments)
        unused = [column for column in given if column not in arguments]
        is_a_choice = not self.text("distribution") or unused or ("sd" in arguments and family_of(text) == "log-normal")
        if is_a_choice and isinstance(made, Distribution):
            rest = f", and its {' and '.join(unused)} went unused" if unused else ""
            self.decisions.append(f"it is drawn from {made.text()} with a mean of {_mean(made):g}{rest}")
        return made

    def _spanning(self, text: str, family: str, low: float, high: float) -> Distribution | Dirichlet:
        """The ends are a triangle's or a uniform's limits, and any other family's 2.5th and 97.5th percentiles."""
        least, most = self.parameter.limits
        are_limits = key(self.sheet.headings.get("low", "")).startswith("min") or low <= least or high >= most
        if not family:
            text = family = (
                ("triangular" if self.point is not None else "uniform") if are_limits else self._usual_family()
            )
        if family in BY_LIMITS:
            made = self._distribution(text, {"low": low, "high": high})
            how = "its limits"
        elif family in ("beta", "gamma", "log-normal", "weibull") and (
            low <= 0 or (family == "beta" and high >= self._whole)
        ):
            made = self._distribution(text, {"sd": (high - low) / _WIDTH_IN_SD})
            how = f"{_WIDTH_IN_SD} sd apart"
        else:
            made = self._distribution(text, {"interval": (low, high)})
            how = "a 95% interval"
        if isinstance(made, Distribution) and not (how == "its limits" and self.text("distribution")):
            self.decisions.append(
                f"{low:g} and {high:g} were taken as {how}, so it is drawn from {made.text()}, "
                f"with a mean of {_mean(made):g}"
            )
        return made

    @property
    def _whole(self) -> int:
        """Where a beta distribution ends."""
        return 100 if self.parameter.limits == _PERCENT else 1

    def _usual_family(self) -> str:
        """One that stays within what is valid for the parameter."""
        least, most = self.parameter.limits
        return "beta" if (least, most) in ((0, 1), _PERCENT) else "gamma" if least > -inf else "normal"

    def _distribution(self, text: str, arguments: Mapping[str, object]) -> Distribution | Dirichlet:
        ties = {column: parse_links(self.text(column)) for column in ("correlation", "covariance") if self.text(column)}
        if "covariance" in ties and conversion(self.written_in, self.unit) != 1:
            raise CellError("covariance", f'give a covariance in the study\'s unit, and not in "{self.written_in}"')
        columns = {**arguments, **ties}
        if self.text("group") and family_of(text) == "dirichlet":
            columns["group"] = self.text("group")
        if self._whole != 1 and arguments and family_of(text) == "beta":
            columns |= {"low": 0, "high": self._whole}
        context = Context(
            value=self.point,
            unit=self.unit,
            written_in=self.written_in,
            columns=columns,
            quantiles=self.quantiles,
            decisions=self.decisions,
        )
        return parse_distribution(text, context)


def _mean(distribution: Distribution) -> float:
    """To four digits."""
    return float(f"{distribution.quantiles((np.arange(20_000) + 0.5) / 20_000).mean():.4g}")
