"""Symbols, and the small expressions that arithmetic on them records.

An uncertain parameter is `node("parameter", (), "risk")`. Then `1 - p.risk * 2` computes nothing, and gives
`subtract(1.0, multiply(risk, 2.0))`, which can be evaluated later for any draws. An expression's `op` is one of the
`OPERATIONS` on its `args`, or one of these:

    op            args                       data
    parameter                                the name of its column of draws
    number                                   the name of a person's attribute, such as age
    uniform                                  the name of a number from 0 to 1 that a person draws
    personal                                 what an engine reads of a person, in its own terms
    time
    sum                                      the name of a sum over the population
    reading                                  a `Reading`: something that a run measures
    band          a value for each band      a `Banding`
    curve         its formula in time        its `Knots`
    derived       its uncertain inputs       a function of their columns
    call          any                        a function of them
"""

import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextvars import ContextVar
from importlib import import_module
from math import inf, isfinite, nextafter
from numbers import Real
from typing import Any, NamedTuple, NoReturn, TypeAlias, cast
from weakref import WeakValueDictionary

import numpy as np

from microsim.errors import ModelError

# What an expression varies with, as bits.
DRAW = 1
BAND = 2  # a person's number, such as age, through bands
NUMBER = 4  # a person's number itself, or one that they draw
TIME = 8
POPULATION = 16
RESULT = 32  # what a run measures
DYNAMIC = TIME | POPULATION

_LEAVES = {
    "parameter": DRAW,
    "number": NUMBER,
    "uniform": NUMBER,
    "personal": NUMBER,
    "time": TIME,
    "sum": POPULATION,
    "reading": RESULT,
}
_ADDS = {**_LEAVES, "band": BAND, "curve": TIME}


def _special(name: str) -> Callable[..., Any]:
    """One of SciPy's functions, which are slow to import."""
    return lambda *args: getattr(import_module("scipy.special"), name)(*args)


def _divide(a: Any, b: Any) -> Any:
    """Anything divided by 0 is missing."""
    return np.divide(a, b if isinstance(b, float) and b != 0 else np.where(b == 0, np.nan, b))


QUANTILES = {"normal_quantile": "ndtri", "gamma_quantile": "gammaincinv", "beta_quantile": "betaincinv"}
"""The inverse distribution functions, with their names in SciPy. The share is the last argument, after any shapes."""
COMPARISONS = ("less", "less_equal", "equal")
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": _divide,
    "power": np.power,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "less": lambda a, b: np.less(a, b) * 1.0,
    "less_equal": lambda a, b: np.less_equal(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "where": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "curve": lambda value: value,
    **{op: _special(name) for op, name in QUANTILES.items()},
}

decide: ContextVar[Callable[["Expr"], bool] | None] = ContextVar("decide", default=None)
"""While a function is traced, what answers an `if` on the time or on a person's number."""

require: ContextVar[Callable[["Quantity", str], None] | None] = ContextVar("require", default=None)
"""While a function is traced, what takes a value that must not be negative, with its name, to check in each draw."""

_interned: "WeakValueDictionary[Hashable, Expr]" = WeakValueDictionary()


class JustAbove(float):
    """The edge of a band that begins after a limit, and not at it: the next number up."""


Limits = tuple[float, float, str]
"""The range of numbers that a table covers, and the table's name."""


class Banding(NamedTuple):
    """How a person's number picks one of some values: the first below the first edge, and the next from each edge."""

    number: str
    edges: tuple[float, ...]
    limits: Limits | None = None


class Knots(NamedTuple):
    """The points that a curve joins with straight lines."""

    times: tuple["Quantity", ...]
    values: tuple["Quantity", ...]


class Expr:
    """A recorded calculation. Equal expressions are one object, so identity compares them and they key dicts."""

    __slots__ = ("__weakref__", "args", "data", "op", "varies")
    op: str
    args: tuple["Quantity", ...]
    data: Any  # Its type follows from `op`, as in the table above.
    varies: int

    def __add__(self, other: "Quantity") -> "Quantity":
        return apply("add", self, other)

    def __radd__(self, other: "Quantity") -> "Quantity":
        return apply("add", other, self)

    def __sub__(self, other: "Quantity") -> "Quantity":
        return apply("subtract", self, other)

    def __rsub__(self, other: "Quantity") -> "Quantity":
        return apply("subtract", other, self)

    def __mul__(self, other: "Quantity") -> "Quantity":
        return apply("multiply", self, other)

    def __rmul__(self, other: "Quantity") -> "Quantity":
        return apply("multiply", other, self)

    def __truediv__(self, other: "Quantity") -> "Quantity":
        return apply("divide", self, other)

    def __rtruediv__(self, other: "Quantity") -> "Quantity":
        return apply("divide", other, self)

    def __pow__(self, other: "Quantity") -> "Quantity":
        return apply("power", self, other)

    def __rpow__(self, other: "Quantity") -> "Quantity":
        return apply("power", other, self)

    def __neg__(self) -> "Quantity":
        return apply("subtract", 0.0, self)

    def __abs__(self) -> "Quantity":
        return apply("maximum", self, -self)

    def __lt__(self, other: "Quantity") -> "Truth":
        return _compare("less", self, other)

    def __le__(self, other: "Quantity") -> "Truth":
        return _compare("less_equal", self, other)

    def __gt__(self, other: "Quantity") -> "Truth":
        return _compare("less", other, self)

    def __ge__(self, other: "Quantity") -> "Truth":
        return _compare("less_equal", other, self)

    def __eq__(self, other: object) -> "Truth":  # type: ignore[override]
        return _compare("equal", self, other)

    def __ne__(self, other: object) -> "Truth":  # type: ignore[override]
        equal = _compare("equal", self, other)
        return equal if equal is NotImplemented else cast(Truth, 1 - equal)

    def __and__(self, other: "Quantity") -> "Truth":
        return cast(Truth, apply("multiply", self, _as_flag(other)))

    def __or__(self, other: "Quantity") -> "Truth":
        return cast(Truth, apply("maximum", self, _as_flag(other)))

    def __invert__(self) -> "Truth":
        return cast(Truth, apply("subtract", 1.0, self))

    __rand__, __ror__ = __and__, __or__
    __hash__ = object.__hash__

    def __bool__(self) -> bool:
        answer = decide.get()
        if answer is None or not self.varies & (BAND | NUMBER | TIME) or self.varies & POPULATION:
            raise ModelError(
                f"an `if`, `and`, `or`, `min` or `max` needs a plain value, but {self._why()}. "
                "Use where(condition, a, b), minimum or maximum, and join conditions with & and |"
            )
        return answer(self)

    def __float__(self) -> NoReturn:
        raise ModelError(f"a plain number is needed here, but {self._why()}. Use microsim's exp, log and where")

    __index__ = __int__ = __float__

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: object, **options: object) -> "Quantity":
        swapped = {"greater": "less", "greater_equal": "less_equal"}
        name = function.__name__
        if name in swapped:
            return apply(swapped[name], *reversed(inputs))
        if name == "sqrt":
            return self**0.5
        return apply(name, *inputs) if name in OPERATIONS and method == "__call__" and not options else float(self)

    def __reduce__(self) -> tuple[object, ...]:
        return node, (self.op, self.args, self.data)

    def __repr__(self) -> str:
        if self.op in _LEAVES:
            return str(self.data or self.op)
        return f"{self.op}({', '.join(map(repr, self.args))})"

    def _why(self) -> str:
        reasons = {
            "reading": "a result differs between draws",
            "sum": "the population's {} changes as the model runs",
            "number": "{} differs between people",
            "uniform": "{} differs between people",
            "parameter": "{} differs between draws",
        }
        for op, reason in reasons.items():
            if found := leaves([self], op):
                return reason.format(found[0].data)
        return "this value changes with age or time"


Quantity: TypeAlias = Expr | float
"""A number, or a symbol that stands for one: an uncertain parameter, an age, the time, or arithmetic on them."""
Truth: TypeAlias = Expr | bool
"""What comparing quantities gives. As a number it is 0 or 1."""


def _as_flag(operand: object) -> object:
    """Python makes -2 of `~True` and -1 of `~False`."""
    return operand & 1 if type(operand) is int and operand in (-2, -1) else operand


def node(op: str, args: tuple[Quantity, ...] = (), data: Hashable = None) -> Expr:
    """The one expression of this shape."""
    key = (op, data, *[id(arg) if type(arg) is Expr else (arg,) for arg in args])
    found = _interned.get(key)
    if found is None:
        found = Expr()
        found.op = op
        found.args = args
        found.data = data
        found.varies = _ADDS.get(op, 0)
        for arg in args:
            found.varies |= varies(arg)
        found = _interned.setdefault(key, found)
    return found


def varies(value: object) -> int:
    """What a value varies with, as the bits from `DRAW` to `RESULT`."""
    return value.varies if type(value) is Expr else 0


def is_constant(value: object, number: float) -> bool:
    return type(value) is not Expr and value == number


def as_value(value: object) -> Quantity:
    if type(value) is float or type(value) is Expr:
        return value
    if type(value) is int:
        return float(value)
    if isinstance(value, Real | np.bool_) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return float(value)
    if hasattr(value, "quantiles"):
        raise ModelError("a distribution belongs among the study's parameters. Name it there, and use that name here")
    raise ModelError(f"expected a number, but got {value!r}")


_PLAIN = frozenset({float, Expr})
_ARITHMETIC = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul}
"""For these Python's floats give what NumPy's do, and far sooner."""


def apply(op: str, *operands: object) -> Quantity:
    """Record one operation, or do it at once where the answer is already known."""
    args = cast("tuple[Quantity, ...]", operands)
    if not _PLAIN.issuperset(map(type, args)):
        args = tuple(map(as_value, args))
    if Expr not in map(type, args):
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](*args)
        with np.errstate(all="ignore"):
            return float(OPERATIONS[op](*args))
    simpler = _simplify(op, args)
    return node(op, args) if simpler is None else simpler


def _simplify(op: str, args: tuple[Quantity, ...]) -> Quantity | None:
    """A simpler form of an operation on at least one symbol, if it has one."""
    a, b = args[0], args[-1]
    if op == "multiply":
        if is_constant(a, 0) or is_constant(b, 0):
            return 0.0
        return _other_than(1, a, b)
    if op == "add":
        return _other_than(0, a, b)
    if op == "subtract":
        if is_constant(a, 1) and isinstance(b, Expr) and b.op == "exp":  # keeps a tiny risk from rounding to 0
            return -node("expm1", b.args)
        return a if is_constant(b, 0) else None
    if op == "divide":
        return a if is_constant(b, 1) or (is_constant(a, 0) and not varies(b) & RESULT) else None
    if op == "where":
        if not isinstance(a, Expr):
            return args[1] if a else b
        return b if same(args[1], b) else None
    if op in COMPARISONS and (varies(a) | varies(b)) & NUMBER:
        return _number_comparison(op, a, b)
    return None


def _other_than(neutral: float, a: Quantity, b: Quantity) -> Quantity | None:
    """If one operand changes nothing, the other."""
    if is_constant(a, neutral):
        return b
    return a if is_constant(b, neutral) else None


def same(a: object, b: object) -> bool:
    return a is b or (not isinstance(a, Expr) and not isinstance(b, Expr) and a == b)


def identity(value: Quantity | None) -> Hashable:
    """What stands for a value in a key. Comparing a symbol itself would only give another symbol."""
    return id(value) if isinstance(value, Expr) else (value,)


def _compare(op: str, a: object, b: object) -> Truth:
    for word in (a, b):
        if isinstance(word, str) and (varies(a) | varies(b)) & NUMBER:
            raise ModelError(f'{b if word is a else a!r} is a number, so it cannot be compared with the word "{word}"')
    comparable = all(isinstance(each, Expr | Real | np.bool_) for each in (a, b))
    return cast(Truth, apply(op, a, b)) if comparable else NotImplemented


class ShiftedNumber(NamedTuple):
    """A person's number plus a constant."""

    name: str
    shift: float


def shifted_number(value: Quantity) -> ShiftedNumber | None:
    if not isinstance(value, Expr):
        return None
    if value.op == "number":
        return ShiftedNumber(value.data, 0.0)
    if value.op not in ("add", "subtract"):
        return None
    number, constant = value.args
    if value.op == "add" and isinstance(constant, Expr):
        number, constant = constant, number
    if isinstance(constant, Expr) or not (inner := shifted_number(number)):
        return None
    return ShiftedNumber(inner.name, inner.shift + (constant if value.op == "add" else -constant))


def _number_comparison(op: str, a: Quantity, b: Quantity) -> Quantity | None:
    """A comparison of a person's number with a fixed limit becomes bands, which engines fold into their tables."""
    number_first = isinstance(a, Expr)
    number, limit = (a, b) if number_first else (b, a)
    if isinstance(limit, Expr) or not (shifted := shifted_number(number)):
        return None
    if not isfinite(limit):
        return apply(op, 0.0, limit) if number_first else apply(op, limit, 0.0)
    at = limit - shifted.shift
    above = JustAbove(nextafter(at, inf))
    if op == "equal":
        return node("band", (0.0, 1.0, 0.0), Banding(shifted.name, (at, above)))
    limit_is_in_lower_band = (op == "less_equal") == number_first
    edge = above if limit_is_in_lower_band else at
    return node("band", (1.0, 0.0) if number_first else (0.0, 1.0), Banding(shifted.name, (edge,)))


def walk(values: Iterable[Quantity]) -> Iterator[Expr]:
    """Every distinct expression inside these values, each after its arguments."""
    seen: set[int] = set()
    stack = [(value, False) for value in reversed(list(values))]
    while stack:
        value, args_are_done = stack.pop()
        if not isinstance(value, Expr):
            continue
        if args_are_done:
            yield value
        elif id(value) not in seen:
            seen.add(id(value))
            stack.append((value, True))
            stack.extend((arg, False) for arg in reversed(value.args))


def leaves(values: Iterable[Quantity], op: str) -> list[Expr]:
    return [each for each in walk(values) if each.op == op]
