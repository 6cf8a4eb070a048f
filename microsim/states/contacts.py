"""An `Infection` as the events that engines run: one for each column of its mixing, and layer of susceptibility."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from math import inf, isfinite
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple, cast

from microsim.errors import ModelError, require_known
from microsim.expressions.functions import steps
from microsim.expressions.symbols import Expr, Quantity, as_value, require
from microsim.inputs.files import is_frame
from microsim.parameters.values import Values
from microsim.people.attributes import Attributes
from microsim.stages.readings import Among, InBand, Matching
from microsim.states.model import Mixing
from microsim.tracing.chance import Person

if TYPE_CHECKING:
    import pandas as pd

LAYERS = tuple(pairwise((0.0, 1.0, 2.0, 4.0, 8.0, inf)))
"""Simulated people make contacts for each of these stretches of susceptibility that anyone reaches, on a clock of its
own. So an arm in which some are more susceptible keeps all the contacts that the others had."""

_BY_POSITION = "To read it by position, give its .to_numpy()"


class Column(NamedTuple):
    label: str
    people: Among


def columns_of(mixing: Mixing, attributes: Attributes) -> list[Column]:
    name = mixing.attribute
    require_known("attribute to mix by", name, [*attributes.levels, *attributes.numbers], ModelError)
    given = list(mixing.edges) if isinstance(mixing.edges, Iterable) else [None]
    if name in attributes.levels:
        if given:
            raise ModelError(f"{name} is a category, so its mixing takes no edges")
        return [Column(f"{name} {level}", (Matching(name, (level,)),)) for level in attributes.levels[name]]
    edges = [float(edge) for edge in given if isinstance(edge, Real) and isfinite(edge)]
    if not edges or len(edges) < len(given) or edges != sorted(set(edges)):
        raise ModelError(f"mixing by {name} needs the edges between its bands, as rising numbers: edges=[15, 65]")
    bands = pairwise([-inf, *edges, inf])
    return [
        Column(f"{name} below {high:g}" if low == -inf else f"{name} from {low:g}", (InBand(name, low, high),))
        for low, high in bands
    ]


def towards(mixing: Mixing, attributes: Attributes, column: int) -> Callable[[Person, Values], Quantity]:
    """A source's entry in one column."""
    name = mixing.attribute
    matrix = _Matrix(mixing, attributes)
    declared = mixing.matrix
    fixed = None if callable(declared) else matrix.column(declared, column)

    def entry(person: Person, p: Values) -> Quantity:
        entries = matrix.column(declared(p), column) if callable(declared) else fixed
        assert entries is not None

        def value(row: int) -> Quantity:
            given = entries[row]
            return matrix.checked(p[given] if isinstance(given, str) else given, row, column)

        if name in attributes.levels:
            return value(attributes.levels[name].index(person[name]))
        return steps(person[name], mixing.edges, [value(row) for row in range(len(entries))])

    return entry


class _Matrix:
    """Reads and checks what a `Mixing` gives as its matrix."""

    def __init__(self, mixing: Mixing, attributes: Attributes) -> None:
        self._name = mixing.attribute
        self._edges = list(mixing.edges)
        self._levels = attributes.levels.get(self._name, ())
        self._labels = [each.label for each in columns_of(mixing, attributes)]

    def column(self, matrix: object, column: int) -> list[Quantity | str]:
        """By row. A parameter's name is left as it is."""
        entries = [row[column] for row in self._rows(matrix)]
        return [each if isinstance(each, str) else self.checked(each, row, column) for row, each in enumerate(entries)]

    def checked(self, entry: object, row: int, column: int) -> Quantity:
        what = f"the matrix's entry from {self._labels[row]} to {self._labels[column]}"
        if isinstance(entry, Expr):
            if check := require.get():
                check(entry, what)
            return entry
        if not isinstance(entry, Real) or not 0 <= float(entry) < inf:
            shown = f"{entry:g}" if isinstance(entry, Real) else f"{entry!r:.60}"
            raise ModelError(f"{what} is {shown}, but must be a number of 0 or more")
        return entry if isinstance(entry, float) else as_value(entry)

    def _rows(self, matrix: object) -> list[list[object]]:
        if is_frame(matrix):
            return self._of_frame(cast("pd.DataFrame", matrix))
        rows = [_items(row) for row in _items(matrix)]
        self._require_shape([len(row) for row in rows])
        return rows

    def _require_shape(self, lengths: Sequence[int]) -> None:
        size = len(self._labels)
        if list(lengths) == [size] * size:
            return
        parts = f"{size} categories" if self._levels else f"{size} bands ({', '.join(self._labels)})"
        found = f"{len(lengths)} row{'s' * (len(lengths) > 1)} of {', '.join(map(str, dict.fromkeys(lengths)))}"
        raise ModelError(
            f"{self._name} has {parts}, so its matrix needs {size} rows of {size} entries, but it "
            + (f"has {found}" if any(lengths) else "is not a list of lists, an array or a DataFrame")
        )

    def _of_frame(self, frame: "pd.DataFrame") -> list[list[object]]:
        self._require_shape([len(frame.columns)] * len(frame))
        rows = self._places(list(frame.index), "rows")
        columns = self._places(list(frame.columns), "columns")
        cells = frame.to_numpy(object)
        return [[cells[row, column] for column in columns] for row in rows]

    def _places(self, labels: list[Hashable], axis: str) -> list[int]:
        """Where each category or band lies among a DataFrame's labels. Plain 0, 1, 2 are read by position."""
        words, positions = list(map(str, labels)), list(range(len(labels)))
        wanted = list(map(str, self._levels))
        if sorted(words) == sorted(wanted):
            return [words.index(each) for each in wanted]
        if words == list(map(str, positions)):
            return positions
        found = f"the matrix's {axis} are labelled {', '.join(words)}"
        if self._levels:
            raise ModelError(f"{found}, but the categories of {self._name} are {', '.join(wanted)}. {_BY_POSITION}")
        if [_first_number(word) for word in words[1:]] != self._edges:
            starts = ", ".join(f"{edge:g}" for edge in self._edges)
            raise ModelError(
                f"{found}, but the bands of {self._name} after the first start at {starts}. {_BY_POSITION}"
            )
        return positions


def _items(given: object) -> list[object]:
    """Nothing, unless it is a list or like one."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping | set) else []


def _first_number(label: str) -> float | None:
    """15 for "15-64", "15+" and "[15, 65)"."""
    found = re.search(r"(?<!\w)-?\d+(\.\d+)?|\d+(\.\d+)?", label)
    return float(found.group()) if found else None
