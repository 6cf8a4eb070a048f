"""Plain numbers that do arithmetic as symbols do, so that checking a trace refuses nothing that tracing allows."""

from collections.abc import Callable

import numpy as np

from microsim.expressions.symbols import OPERATIONS


class SymbolLike(float):
    """A number with a symbol's arithmetic, where that is more forgiving than Python's.

    Dividing by 0 gives a missing value, `&` and `|` take any numbers, and `~` is `not`.
    """

    forgiven: list[str]
    """Shared by all that is worked out from this number. It gains an item wherever Python's arithmetic would differ."""

    @classmethod
    def of(cls, value: float, forgiven: list[str]) -> "SymbolLike":
        number = cls(value)
        number.forgiven = forgiven
        return number

    def _result(self, op: str, *operands: float) -> "SymbolLike":
        with np.errstate(all="ignore"):
            return self.of(OPERATIONS[op](*map(float, operands)), self.forgiven)

    def __invert__(self) -> "SymbolLike":
        self.forgiven.append("~")
        return self._result("subtract", 1, self)

    def __neg__(self) -> "SymbolLike":
        return self._result("subtract", 0, self)

    def __abs__(self) -> "SymbolLike":
        return self._result("maximum", self, -self)

    def __ne__(self, other: object) -> bool:
        return 1 - (self == other)  # type: ignore[return-value]

    __hash__ = float.__hash__

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: float) -> "SymbolLike":
        self.forgiven.append("NumPy, in which True + True is True")
        with np.errstate(all="ignore"):
            return self.of(float(getattr(function, method)(*map(float, inputs))), self.forgiven)


def _operator(op: str, *, swapped: bool) -> Callable[[SymbolLike, object], SymbolLike]:
    def method(self: SymbolLike, other: object) -> SymbolLike:
        if not isinstance(other, float | int | np.number | np.bool_):
            return NotImplemented
        return self._result(op, float(other), self) if swapped else self._result(op, self, float(other))

    return method


for _op, _method, _swapped_method in [
    ("add", "add", "radd"),
    ("subtract", "sub", "rsub"),
    ("multiply", "mul", "rmul"),
    ("divide", "truediv", "rtruediv"),
    ("power", "pow", "rpow"),
    ("multiply", "and", "rand"),
    ("maximum", "or", "ror"),
    ("less", "lt", "gt"),
    ("less_equal", "le", "ge"),
    ("equal", "eq", "eq"),
]:
    setattr(SymbolLike, f"__{_method}__", _operator(_op, swapped=False))
    setattr(SymbolLike, f"__{_swapped_method}__", _operator(_op, swapped=True))
