"""An `Infection` as the events that engines run: one for each column of its mixing, and layer of susceptibility."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import pairwise
from math import inf, isfinite
from typing import NamedTuple

from microsim.errors import ModelError, require_known
from microsim.expressions.functions import steps
from microsim.expressions.symbols import Quantity, as_value
from microsim.parameters.values import Values
from microsim.people.attributes import Attributes
from microsim.stages.readings import Among, InBand, Matching
from microsim.states.model import Mixing
from microsim.tracing.chance import Person

LAYERS = tuple(pairwise((0.0, 1.0, 2.0, 4.0, 8.0, inf)))
"""Simulated people make contacts for each of these stretches of susceptibility that anyone reaches, on a clock of its
own. So an arm in which some are more susceptible keeps all the contacts that the others had."""


class Column(NamedTuple):
    label: str
    people: Among


def columns_of(mixing: Mixing, attributes: Attributes) -> list[Column]:
    name = mixing.attribute
    require_known("attribute to mix by", name, [*attributes.levels, *attributes.numbers], ModelError)
    edges = [float(edge) for edge in mixing.edges]
    if name in attributes.levels:
        if edges:
            raise ModelError(f"{name} is a category, so its mixing takes no edges")
        return [Column(f"{name} {level}", (Matching(name, (level,)),)) for level in attributes.levels[name]]
    if not edges or edges != sorted(set(edges)) or not all(map(isfinite, edges)):
        raise ModelError(f"mixing by {name} needs the rising edges between its bands: edges=[15, 65]")
    bands = pairwise([-inf, *edges, inf])
    return [
        Column(f"{name} below {high:g}" if low == -inf else f"{name} from {low:g}", (InBand(name, low, high),))
        for low, high in bands
    ]


def towards(mixing: Mixing, attributes: Attributes, column: int) -> Callable[[Person, Values], Quantity]:
    """A source's entry in one column."""
    name = mixing.attribute
    size = len(columns_of(mixing, attributes))

    def entry(person: Person, p: Values) -> Quantity:
        rows = _rows(mixing.matrix(p) if callable(mixing.matrix) else mixing.matrix, size, mixing, attributes)
        entries = [p[each] if isinstance(each, str) else each for each in (row[column] for row in rows)]
        if name in attributes.levels:
            return entries[attributes.levels[name].index(person[name])]
        return steps(
            person[name], mixing.edges, [each if isinstance(each, float) else as_value(each) for each in entries]
        )

    if not callable(mixing.matrix):
        _rows(mixing.matrix, size, mixing, attributes)
    return entry


def _rows(matrix: object, size: int, mixing: Mixing, attributes: Attributes) -> list[list[Quantity | str]]:
    name = mixing.attribute
    if hasattr(matrix, "columns") and hasattr(matrix, "index"):
        matrix = _in_order(matrix, attributes.levels.get(name, ()))
    is_table = isinstance(matrix, Iterable) and all(
        isinstance(row, Iterable) and not isinstance(row, str) for row in matrix
    )
    rows = [list(row) for row in matrix] if is_table else []  # type: ignore[attr-defined]
    if len(rows) != size or any(len(row) != size for row in rows):
        parts = f"{size} categories" if name in attributes.levels else f"{size} bands, between and beyond its edges"
        found = f"rows of {', '.join(str(len(row)) for row in rows)}" if rows else "no rows"
        raise ModelError(f"{name} has {parts}, so its matrix needs {size} rows of {size} entries, but it has {found}")
    return rows


def _in_order(frame: object, levels: Sequence[Hashable]) -> list[list[Quantity]]:
    """A DataFrame that is labelled with the categories is read by its labels."""
    for axis, labels in enumerate((frame.index, frame.columns)):  # type: ignore[attr-defined]
        if levels and len(labels) == len(levels) and set(labels) == set(levels):
            frame = frame.reindex(list(levels), axis=axis)  # type: ignore[attr-defined]
    return frame.to_numpy().tolist()  # type: ignore[attr-defined]
