"""Finding every path of a function by calling it again and again, depth first.

Python cannot return from `chance(...)` twice. So each call follows a script of turns, and takes the first branch of any
fork beyond it. Then the last fork with a branch left takes its next, which gives the next script. For the example in
`forks.py`:

    call  script                       the turns that it takes      then
    1     none                         tested yes, positive yes     "positive" has a branch left
    2     tested yes, positive no      the same                     "positive" is complete; "tested" has a branch left
    3     tested no                    the same                     "tested" is complete, and is the root

An `if` on time or a number is a fork too: a symbol's `__bool__` asks `TracedCall.decide`, which follows both answers.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from microsim.errors import ModelError
from microsim.expressions.functions import minimum, where
from microsim.expressions.guards import Guard
from microsim.expressions.symbols import NUMBER, Expr, Quantity, as_value, varies
from microsim.parameters.values import Values
from microsim.people.words import Stray
from microsim.tracing.forks import Fork, Result, Revealed, TreeNode

MAX_DEPTH = 200
ANOTHER_PATH = (
    "it took another path when called again. It must depend on its arguments alone: "
    "no cache, no memory of earlier calls, and no random numbers of its own"
)


class Turn(NamedTuple):
    """A fork, and the index of the branch that a path takes there."""

    fork: Fork
    branch: int


@dataclass
class BranchWords:
    """All the branches of a function's uses of `choose`, and the other words that it compared their results with."""

    branches: set[str] = field(default_factory=set)
    strays: dict[str, Stray] = field(default_factory=dict)


@dataclass
class Findings:
    """What all the calls for one trace find, besides its tree."""

    branch_words: BranchWords
    p: Values
    guards: list[Guard] = field(default_factory=list)
    curves: dict[str, Expr] = field(default_factory=dict)
    attributes_read: dict[int, None] = field(default_factory=dict)
    """In the order in which they were first read."""
    parameters_read: dict[str, object] = field(default_factory=dict)


class TracedCall:
    """One call of a traced function. It follows a script of turns, then takes the first branch of every new fork."""

    def __init__(self, script: Sequence[Turn], findings: Findings) -> None:
        self.findings = findings
        self.turns: list[Turn] = []
        self.learnt: dict[int, Revealed] = {}
        """By attribute, what is now known of each propensity that this call compared."""
        self._script = script
        self._names: set[str] = set()
        self._decided: dict[Expr, bool] = {}

    def branch(self, name: str, make: Callable[[], Fork]) -> Hashable:
        """The label of the branch that this call takes. Only the first call to reach a fork builds it."""
        depth = len(self.turns)
        if depth < len(self._script):
            turn = self._script[depth]
            if turn.fork.name != name:
                raise ModelError(ANOTHER_PATH)
        elif depth >= MAX_DEPTH:
            raise ModelError(f"a path passes more than {MAX_DEPTH} chances, so the tree seems endless")
        else:
            turn = Turn(make(), 0)
        self.turns.append(turn)
        return turn.fork.labels[turn.branch]

    def claim(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a chance needs a name as its first argument, but got {name!r}")
        if name in self._names:
            raise ModelError(f'the chance "{name}" is used twice on one path. Each use needs a name of its own')
        self._names.add(name)

    def guarded(self, given: object, low: float, high: float, label: str) -> Quantity:
        """A value that must stay in a range for the people who reach it. For all others it is `low`, or 0."""
        value = as_value(given)
        if isinstance(value, Expr):
            elsewhere = low if low > -inf else 0.0
            for condition, answer in self._decided.items():
                value = where(condition, value, elsewhere) if answer else where(condition, elsewhere, value)
        guard = Guard(value, low, high, label, self._branches() if varies(value) & NUMBER else ())
        if isinstance(value, Expr):
            self.findings.guards.append(guard)
        elif not guard.holds(value):
            raise guard.error(value)
        return value

    def _branches(self) -> tuple[int, ...]:
        return tuple(turn.branch for turn in self.turns if len(turn.fork.labels) > 1)

    def require(self, value: Quantity, label: str) -> None:
        self.guarded(minimum(value, 0.0), 0, inf, label)

    def decide(self, condition: Expr) -> bool:
        """Answer an `if` on the time or a person's number, by following both ways."""
        if condition not in self._decided:
            holds = condition if condition.op in ("less", "less_equal") else where(condition, 1.0, 0.0)
            fork: Fork = Fork(
                kind="condition", name="", bounds=(holds,), weights=(holds, 1 - holds), labels=(True, False)
            )
            self._decided[condition] = bool(self.branch("", lambda: fork))
        return self._decided[condition]


def backtrack(turns: list[Turn], finished: TreeNode[Result]) -> tuple[list[Turn], TreeNode[Result]]:
    """Hang a call's leaf on its last fork, and each fork that is then complete on the one before.

    Gives the next call's script, and the last subtree to be finished. With no script left, that is the whole tree.
    """
    while turns:
        fork, branch = turns.pop()
        fork.children.append(finished)
        if branch + 1 < len(fork.labels):
            return [*turns, Turn(fork, branch + 1)], finished
        if len(fork.labels) > 1 or fork.histogram:  # A chance with one branch leaves no fork.
            finished = fork
    return [], finished
