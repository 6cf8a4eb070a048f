"""One row of a parameter table: its value, and its uncertainty in whichever columns that is given."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from microsim.errors import InputError
from microsim.inputs.cells import Cell, from_text, has_no_value, is_blank, key
from microsim.inputs.numerals import parse_fraction, split_number
from microsim.inputs.sheets import Sheet, filled
from microsim.inputs.units import conversion, scale_within, unit_in_name
from microsim.parameters.declaration import Parameter
from microsim.parameters.distributions import Distribution
from microsim.parameters.joint import Dirichlet, Share
from microsim.parameters.spellings import Context, family_of, has_numbers, parse_distribution, parse_links

SHAPES = ("alpha", "beta", "shape", "scale", "rate")
UNNAMED = ("parameter_1", "parameter_2", "parameter_3")
UNCERTAINTY = ("low", "high", "range", "sd", *SHAPES, *UNNAMED, "group", "correlation", "covariance")
_FIXED = ("fixed", "constant", "none", "notvaried", "deterministic", "point", "pointestimate")
_VALUE_AND_RANGE = re.compile(r"(.*\d.*?)\s*[(\[](?:95 ?% ?(?:CI|UI|CrI)[:,]?)?(.*\d.*[-–—,; ].*\d.*)[)\]]")
_FAMILY_AND_RANGE = re.compile(r"([^(]+?)\s*\(([\d.]+%?(?: to | ?[-–] ?)[\d.]+%?)\)")
_BETWEEN = (r"\s+to\s+", r"\s*[–—;]\s*", r"(?<=[\d%])\s*-\s*", r",\s+")
_WIDTH_IN_SD = 3.92


class CellError(InputError):
    """A fault that one column of a row is to blame for."""

    def __init__(self, column: str, problem: object) -> None:
        super().__init__(str(problem))
        self.column = column


@dataclass
class ParameterRow:
    """`written_in` is the unit that the name's cell gives. Only a study's own table has `fractions` such as 1/70."""

    sheet: Sheet
    index: int
    name: str
    parameter: Parameter
    written_in: str = ""
    fractions: bool = False
    quantiles: Sequence[str] = ()
    decisions: list[str] = field(default_factory=list)
    point: float | None = None

    @property
    def unit(self) -> str:
        return self.parameter.unit or unit_in_name(self.name)

    def text(self, column: str) -> str:
        cell = self.sheet.cell(self.index, column)
        return "" if has_no_value(cell) else str(cell).strip()

    def value(self) -> float | str | Distribution | Dirichlet | None:
        cell, parameter = self.sheet.cell(self.index, "value"), self.parameter
        if isinstance(parameter.value, str) or any(isinstance(choice, str) for choice in parameter.choices):
            return None if is_blank(cell) else from_text(str(cell).strip())
        self._find_unit()
        inline = _VALUE_AND_RANGE.fullmatch(cell.strip()) if isinstance(cell, str) else None
        cell = inline[1] if inline else cell
        self.point = None if has_no_value(cell) else self._number("value", cell, self.written_in)
        if self.point is not None:
            try:
                parameter.with_value(self.name, self.point)
            except InputError as error:
                raise CellError("value", error) from None
        own_unit = "" if self.point is None or "/" in str(cell) else split_number(cell, lambda _: ".")[1]
        return self._with_uncertainty(inline[2] if inline else "", own_unit or self.written_in)

    def _find_unit(self) -> None:
        """The heading's unit, or else the row's. A row's that cannot be converted is only remarked on."""
        in_row = self.written_in or ("" if self.fractions else self.text("unit"))
        in_heading = self.sheet.units.get("value", "")
        if in_heading and conversion(in_row, self.unit) not in (None, 1, conversion(in_heading, self.unit)):
            raise CellError("value", f'the heading says {in_heading}, but the row says "{in_row}"')
        scale = scale_within(in_row)
        if (
            in_row != self.parameter.unit
            and conversion(in_row, self.unit) is None
            and conversion(scale, self.unit) not in (None, 1)
        ):
            in_row = scale  # "% of adults" is in percent, whoever it is of.
        self.written_in = in_heading or in_row
        factor = conversion(self.written_in, self.unit)
        if in_heading or in_row.casefold() == self.parameter.unit.casefold():
            return
        if factor is None:
            self.decisions.append(f'it is taken in the study\'s unit, "{self.parameter.unit}", not in "{in_row}"')
            self.written_in = ""
        elif factor != 1:
            self.decisions.append(f'its numbers are in "{in_row}", so they were multiplied by {float(factor):g}')

    def _number(self, column: str, cell: Cell, written_in: str) -> float:
        try:
            if self.fractions and "/" in str(cell):
                return parse_fraction(cell, self.unit)
            in_heading = self.sheet.heading_unit(column, self.unit)
            return self.sheet.number(column, filled(cell), self.unit, in_heading or written_in)
        except InputError as error:
            raise CellError(column, error) from None

    def _with_uncertainty(self, inline_range: str, value_unit: str) -> float | Distribution | Dirichlet | None:
        text = self._with_unnamed_numbers(self.text("distribution"))
        if not inline_range and (spanning := _FAMILY_AND_RANGE.fullmatch(text)):
            text, inline_range = spanning.groups()
        given = [column for column in ("low", "high", "range", "sd", *SHAPES) if self.text(column)]
        given += ["range"] * bool(inline_range)
        if not text and (shapes := [column for column in (*SHAPES, *UNNAMED) if self.text(column)]):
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
        try:
            if text and has_numbers(text):
                if given:
                    self.decisions.append(f"its distribution is whole, so its {' and '.join(given)} went unused")
                return self._in_either_unit(text, value_unit)
            return self._from_columns(text, given, inline_range, value_unit)
        except CellError:
            raise
        except InputError as error:
            raise CellError("distribution" if text else "value", error) from None

    def _with_unnamed_numbers(self, text: str) -> str:
        """`Gamma`, with 25 and 16 in the columns `Parameter 1` and `Parameter 2`, is `Gamma(25, 16)`."""
        columns = [column for column in UNNAMED if self.text(column)]
        if not columns or not text or "(" in text or key(text) in _FIXED:
            return text
        return f"{text}({', '.join(repr(self._plain(column)) for column in columns)})"

    def _in_either_unit(self, text: str, value_unit: str) -> Distribution | Dirichlet:
        """Beside a value of 20%, `uniform(0.1, 0.3)` and `uniform(10, 30)` each have one reading that fits."""
        if value_unit != self.written_in:
            plain, scaled = replace(self, decisions=[]), replace(self, written_in=value_unit, decisions=[])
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

    def _from_columns(
        self, text: str, given: Sequence[str], inline_range: str, value_unit: str
    ) -> float | Distribution | Dirichlet:
        family = family_of(text) if text else ""
        has_range = bool({"low", "high", "range"} & set(given))
        if shapes := [column for column in SHAPES if column in given]:
            return self._using(text, {column: self._shape(column) for column in shapes}, given)
        if "sd" in given and not (has_range and family in ("triangular", "uniform", "pert")):
            sd = self._number("sd", self.text("sd"), value_unit)
            if sd == 0 and self.point is not None:
                return self.point
            return self._using(text or self._usual_family(), {"sd": sd}, given)
        if not has_range:
            return self._distribution(text, {})
        low, high = self._ends(inline_range, value_unit)
        if low == high:
            return low
        return self._spanning(text, family, low, high)

    def _shape(self, column: str) -> float:
        if (
            column != "alpha"
            and conversion(self.written_in, self.unit) != 1
            and family_of(self.text("distribution")) != "beta"
        ):
            raise CellError(column, f'give this distribution in the study\'s unit, and not in "{self.written_in}"')
        return self._plain(column)

    def _plain(self, column: str) -> float:
        try:
            return self.sheet.number(column, self.sheet.cell(self.index, column))
        except InputError as error:
            raise CellError(column, error) from None

    def _using(self, text: str, arguments: dict[str, float], given: Sequence[str]) -> Distribution | Dirichlet:
        made = self._distribution(text, arguments)
        unused = [column for column in given if column not in arguments]
        is_a_choice = not self.text("distribution") or unused or ("sd" in arguments and family_of(text) == "log-normal")
        if is_a_choice and isinstance(made, Distribution):
            rest = f", and its {' and '.join(unused)} went unused" * bool(unused)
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
        if family in ("triangular", "uniform", "pert"):
            made, how = self._distribution(text, {"low": low, "high": high}), "its limits"
        elif family in ("beta", "gamma", "log-normal", "weibull") and (low <= 0 or (family == "beta" and high >= 1)):
            made, how = self._distribution(text, {"sd": (high - low) / _WIDTH_IN_SD}), f"{_WIDTH_IN_SD} sd apart"
        else:
            made, how = self._distribution(text, {"interval": (low, high)}), "a 95% interval"
        if isinstance(made, Distribution) and not (how == "its limits" and self.text("distribution")):
            self.decisions.append(
                f"{low:g} and {high:g} were taken as {how}, so it is drawn from {made.text()}, "
                f"with a mean of {_mean(made):g}"
            )
        return made

    def _usual_family(self) -> str:
        """One that stays within what is valid for the parameter."""
        least, most = self.parameter.limits
        return "beta" if (least, most) == (0, 1) else "gamma" if least > -inf else "normal"

    def _ends(self, inline_range: str, value_unit: str) -> tuple[float, float]:
        """Ends that have no unit are in that of the value, if they then enclose it."""
        columns, cells = ["low", "high"], [self.sheet.cell(self.index, end) for end in ("low", "high")]
        if inline_range or self.text("range"):
            columns = ["value" if inline_range else "range"] * 2
            cells = list(_two_ends(columns[0], inline_range or self.text("range")))
        elif not (self.text("low") and self.text("high")):
            raise CellError(
                "low" if self.text("low") else "high", f"{self.name} needs both a low and a high, or neither"
            )
        for written_in in (value_unit, self.written_in):
            low, high = sorted(self._number(column, cell, written_in) for column, cell in zip(columns, cells))
            if self.point is None or low <= self.point <= high:
                break
        else:
            raise CellError(
                columns[0], f"{self.name}: the value {self.point:g} is outside its range, {low:g} to {high:g}"
            )
        for column, end in zip(columns, (low, high)):
            try:
                self.parameter.with_value(self.name, end)
            except InputError as error:
                raise CellError(column, error) from None
        return low, high

    def _distribution(self, text: str, arguments: dict[str, Any]) -> Distribution | Dirichlet:
        ties = {column: parse_links(self.text(column)) for column in ("correlation", "covariance") if self.text(column)}
        if "covariance" in ties and conversion(self.written_in, self.unit) != 1:
            raise CellError("covariance", f'give a covariance in the study\'s unit, and not in "{self.written_in}"')
        group = {"group": self.text("group")} if self.text("group") and family_of(text) == "dirichlet" else {}
        columns = {**arguments, **ties, **group}
        context = Context(self.point, self.unit, self.written_in, columns, self.quantiles, self.decisions)
        return parse_distribution(text, context)


def _two_ends(column: str, text: str) -> tuple[str, str]:
    """`250-600`, `(0.1, 0.3)` or `8 to 16%`, whose percent sign is for both."""
    inside = text.strip("()[] ")
    for between in _BETWEEN:
        if len(ends := re.split(between, inside)) == 2:
            lacks_sign = ends[1].endswith("%") and not ends[0].endswith("%")
            return ends[0] + "%" * lacks_sign, ends[1]
    raise CellError(column, f'"{text}" is not a range, such as 250 to 600. To ignore it, give the distribution "fixed"')


def _mean(distribution: Distribution) -> float:
    """To four digits."""
    return float(f"{distribution.quantiles((np.arange(20_000) + 0.5) / 20_000).mean():.4g}")
