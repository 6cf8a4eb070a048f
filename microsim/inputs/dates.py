"""Reading dates, whose order of day and month the column itself must settle."""

import re
from collections.abc import Iterable
from datetime import date, datetime

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.inputs.cells import Cell, tidy

ORDERS = ("day-first", "month-first")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_TIME = r"(?:[ T]\d{1,2}:\d\d.*)?"
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[/.-](\d{{1,2}})[/.-](\d{{4}}){_TIME}")
_YEAR_FIRST = re.compile(rf"(\d{{4}})[/.-](\d{{1,2}})[/.-](\d{{1,2}}){_TIME}")
_DIGITS_ONLY = re.compile(r"(19\d\d|20\d\d)(\d\d)(\d\d)(?:\.0)?")
_DAY_AND_NAME = re.compile(r"(?P<day>\d{1,2})[ /.-]*(?P<month>[a-z]{3,})[ /.,-]*(?P<year>\d{4})")
_NAME_AND_DAY = re.compile(r"(?P<month>[a-z]{3,})[ .]+(?P<day>\d{1,2}),? (?P<year>\d{4})")


def date_order(cells: Iterable[Cell]) -> str | None:
    """The order that some date such as 25/03/1990 shows, unless another shows the opposite."""
    shown: set[str] = set()
    for cell in cells:
        if parts := _YEAR_LAST.fullmatch(tidy(cell)):
            shown.update(order for order, day in zip(ORDERS, parts.groups()) if int(day) > 12)
    return shown.pop() if len(shown) == 1 else None


def parse_date(cell: Cell, order: str | None = None) -> date:
    if isinstance(cell, date):
        return cell.date() if isinstance(cell, datetime) else cell
    try:
        return date(*_year_month_day(tidy(cell), order))
    except InputError:
        raise
    except ValueError:
        raise InputError(f'"{cell}" is not a date with a four-digit year, such as 1990-03-25') from None


def _year_month_day(text: str, order: str | None) -> tuple[int, int, int]:
    if parts := _YEAR_FIRST.fullmatch(text) or _DIGITS_ONLY.fullmatch(text):
        return int(parts[1]), int(parts[2]), int(parts[3])
    if parts := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, parts.groups())
        if order is None and first != second:
            raise InputError(f'nothing shows if "{text}" has the day first. Say --dates day-first or month-first')
        return (year, second, first) if order == "day-first" else (year, first, second)
    if parts := _DAY_AND_NAME.fullmatch(text.casefold()) or _NAME_AND_DAY.fullmatch(text.casefold()):
        (month,) = (number for number, name in enumerate(_MONTHS, 1) if name.startswith(parts["month"]))
        return int(parts["year"]), month, int(parts["day"])
    raise ValueError(text)


def day_number(order: str | None, cell: Cell) -> float:
    return (parse_date(cell, order) - date(1970, 1, 1)).days


def years_between(born: Array, measured: Array) -> Array:
    """From two columns of `day_number`. Years follow the calendar, so that a birthday gives a whole age."""
    birth, day = born.astype(np.int64).astype("datetime64[D]"), measured.astype(np.int64).astype("datetime64[D]")
    month = birth.astype("datetime64[M]")

    def birthday(years: Array) -> Array:
        return (month + 12 * years).astype("datetime64[D]") + (birth - month)

    years = (day.astype("datetime64[Y]") - birth.astype("datetime64[Y]")).astype(np.int64)
    years -= birthday(years) > day
    return years + (day - birthday(years)) / (birthday(years + 1) - birthday(years))
