"""A table's word for yes or no, in a study that does not declare its attributes."""

import operator
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from microsim.errors import ModelError
from microsim.inputs.cells import flag_or_none


def _as_number(operation: Callable[..., object], *, flipped: bool = False) -> Callable[..., Any]:
    """An operator that treats the word as 0 or 1. Its type is open, since it overrides that of `str`."""

    def method(self: "FlagWord", other: object) -> object:
        own = str(self) if type(other) is str else int(self)
        other = int(other) if isinstance(other, FlagWord) else other
        return operation(other, own) if flipped else operation(own, other)

    return method


class FlagWord(str):
    """Both a flag and its word: `if person.hiv` and `person.hiv == "Positive"` each mean what they say.

    A word such as Unknown, in a column of these, is equal to itself but is neither true nor false.
    """

    def __bool__(self) -> bool:
        flag = flag_or_none(self)
        if flag is None:
            raise ModelError(
                f'"{self}" is neither yes nor no. Leave such people out with --unknown NAME=drop, or fill their '
                "cells in with --unknown NAME=VALUE"
            )
        return flag

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):
            flag = flag_or_none(self)
            return str(self) == str(other) or (flag is not None and flag == flag_or_none(other))
        return isinstance(other, Real | np.bool_) and bool(bool(self) == other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __int__(self) -> int:
        return int(bool(self))

    def __float__(self) -> float:
        return float(bool(self))

    __add__, __radd__ = _as_number(operator.add), _as_number(operator.add, flipped=True)
    __sub__, __rsub__ = _as_number(operator.sub), _as_number(operator.sub, flipped=True)
    __mul__, __rmul__ = _as_number(operator.mul), _as_number(operator.mul, flipped=True)
    __rpow__ = _as_number(operator.pow, flipped=True)
    __and__, __rand__ = _as_number(operator.and_), _as_number(operator.and_, flipped=True)
    __or__, __ror__ = _as_number(operator.or_), _as_number(operator.or_, flipped=True)


Real.register(FlagWord)
