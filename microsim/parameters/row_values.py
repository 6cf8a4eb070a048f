"""The value that a row of a parameter table gives, which for a Dirichlet depends on the rows before it."""

from microsim.errors import InputError
from microsim.inputs.cells import has_no_value
from microsim.inputs.sheets import Sheet
from microsim.parameters.amounts import CellError
from microsim.parameters.dependence import ROUNDING
from microsim.parameters.distributions import Distribution
from microsim.parameters.joint import Dirichlet, Share
from microsim.parameters.rows import ParameterRow


class DirichletRows:
    """Rows that each list all of a Dirichlet's counts take one each, in order."""

    def __init__(self) -> None:
        self._open: dict[tuple[float, ...], list[str]] = {}

    def of(self, row: ParameterRow, dirichlet: Dirichlet) -> Share:
        counts = tuple(dirichlet.counts)
        names = self._open.setdefault(counts, [])
        names.append(row.name)
        count = counts[len(names) - 1]
        if row.point is not None and abs(row.point - count / sum(counts)) > 2 * ROUNDING:
            raise CellError(
                "value",
                f"{row.name} is in place {len(names)} of its Dirichlet, whose share is {count / sum(counts):.4g}, not "
                f"{row.point:g}. Put the rows in the order of the counts",
            )
        if len(names) == len(counts):
            del self._open[counts]
        return Share(count, names[0])

    def finish(self, label: str) -> None:
        for counts, names in self._open.items():
            raise InputError(f"{label}: dirichlet{counts} needs a row for each count, but has only {', '.join(names)}")


def value_of(row: ParameterRow, shares: DirichletRows) -> float | str | Distribution | None:
    value = row.value()
    sheet = row.sheet
    for decision in row.decisions:
        sheet.reading.note(f"{sheet.label}, {row.name}: {decision}.")
    return shares.of(row, value) if isinstance(value, Dirichlet) else value


def text_of(sheet: Sheet, index: int, column: str) -> str:
    return "" if has_no_value(sheet.cell(index, column)) else sheet.text(index, column)
