"""Names for the NumPy arrays that pass between modules."""

from collections.abc import Mapping, Sequence
from functools import cache
from math import prod
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

NamedRow = TypeVar("NamedRow", bound=NamedTuple)
Array = NDArray[Any]
Columns = Mapping[str, Array]
"""Values that differ between draws: one array per name, one element per draw."""
_LINE = 64


def aligned(kind: DTypeLike, *shape: int) -> Array:
    """Zeros that begin at a line of the cache, so that no vector and no person's record lies across two."""
    raw = np.zeros(prod(shape) * np.dtype(kind).itemsize + _LINE, np.uint8)
    return raw[-raw.ctypes.data % _LINE :][: len(raw) - _LINE].view(kind).reshape(shape)


def int_table(rows: Sequence[Sequence[int]], width: int) -> Array:
    """Rows of integers as a kernel reads them, with the right shape even when there are none."""
    return np.array(rows, np.int32).reshape(len(rows), width)


def record_table(kind: type[NamedRow], rows: Sequence[NamedRow], integers: str = "int32") -> Array:
    """Named tuples of ints, floats and bools as a record array, whose rows a kernel reads by the same names.

    A field may give its own width, as `Annotated[int, "u2"]`.
    """
    return np.array(rows, _record_type(kind, integers))


@cache
def _record_type(kind: type, integers: str) -> np.dtype[np.void]:
    """One object for each kind of row, since numba knows a record type again by its identity."""
    kinds = {name: getattr(of, "__metadata__", [of])[0] for name, of in kind.__annotations__.items()}
    return np.dtype([(name, integers if of is int else of) for name, of in kinds.items()], align=True)
