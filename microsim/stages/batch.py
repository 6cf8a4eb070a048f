"""The draws that pass through the stages together, and the steps that they pass through."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from microsim.arrays import Array
from microsim.expressions.symbols import Expr


@dataclass
class Batch:
    """Some draws on their way through the stages. `states` holds what each stage left, by draw."""

    draws: Array
    columns: dict[str, Array]
    log_weight: Array
    states: dict[Hashable, Array] = field(default_factory=dict)
    rejected: list[tuple[str, Array]] = field(default_factory=list)
    keeps_all: bool = False
    """Whether `Accept` and `Weigh` are passed over, as at the point values."""
    is_trial: bool = False
    """Whether `Solve` is trying values, at which transmission may die out."""
    refinement: int = 0
    """How many steps finer than its coarsest an engine is to work, where it has such a choice."""
    looseness: float = 1.0
    """How many times its usual error the ODE may make in a step."""
    threads: int = 1
    """Among how many the pieces of a very large draw may be shared out."""

    def __len__(self) -> int:
        return len(self.draws)

    def take(self, rows: Array | slice) -> "Batch":
        return replace(
            self,
            draws=self.draws[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
            log_weight=self.log_weight[rows],
            states={key: state[rows] for key, state in self.states.items()},
        )

    def with_columns(self, names: Sequence[str], table: Array) -> "Batch":
        return replace(self, columns=dict(self.columns.items()) | dict(zip(names, table.T)))

    def without(self, failures: Mapping[str, Array]) -> "Batch":
        """The draws that have none of the failures, each of which is noted under its reason."""
        failed = {reason: rows for reason, rows in failures.items() if rows.any()}
        self.rejected.extend((reason, self.draws[rows]) for reason, rows in failed.items())
        return self.take(~np.logical_or.reduce(list(failed.values()))) if failed else self


BatchStep = Callable[[Batch], Batch]
"""What a stage becomes. It may add columns or states to a batch, and drop draws."""

Reader = Callable[[Batch], dict[Expr, Array]]
"""Gives the value of some readings, by draw."""


def through(steps: Sequence[BatchStep], batch: Batch) -> Batch:
    """The draws that survive all the steps."""
    for step in steps:
        batch = step(batch) if len(batch) else batch
    return batch
