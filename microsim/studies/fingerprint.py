"""A digest of all that decides a run's results, so that changed inputs never resume from old chunks.

It is taken of what was traced, not of source text. It therefore sees a change in any function that the model calls,
and is blind to comments, file names and the way in which a table was saved.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from hashlib import sha256
from typing import Any

import numpy as np

from microsim.expressions.evaluation import Evaluator, Guard, Slots
from microsim.expressions.symbols import Expr, leaves, walk
from microsim.inputs.tables import Lookup
from microsim.states.rules import Sums
from microsim.studies.plan import Plan
from microsim.tracing.forks import Trace


def fingerprint(plan: Plan, version: str) -> str:
    inputs, setup = plan.inputs, plan.setup
    tracers = [*setup.tracers.values(), *([setup.cohort.tracer] if setup.cohort else [])]
    parts = [
        (version, inputs.setting, inputs.variant, inputs.engine, inputs.draws, inputs.point, inputs.seed),
        setup.size if inputs.engine == "people" else None,
        setup.population.digest if setup.population else None,
        {name: repr(each.value) for name, each in inputs.parameters.items()},
        {name: (repr(each.distribution), each.key, each.repeats) for name, each in plan.scopes.uncertain.items()},
        plan.study.model,
        setup.attributes.kinds,
        [tracer.traces for tracer in tracers],
        plan.procedure.traced,
        [course.stages for course in plan.courses.values()],
        plan.figures,
        {arm: [scope.given[name] for name in inputs.parameters] for arm, scope in plan.scopes.arms.items()},
    ]
    return _Digest(plan).of(parts)


class _Digest:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.functions = plan, Slots()
        self.known: dict[Expr, str] = {}

    def of(self, item: Any) -> str:
        if isinstance(item, Expr):
            if item not in self.known:
                for each in walk([item]):
                    if each not in self.known:
                        data = self._derived(each) if each.op == "derived" else each.data
                        self.known[each] = self.of((each.op, data[:2] if each.op == "band" else data, each.args))
            return self.known[item]
        if isinstance(item, Trace):
            return self.of((item.root, item.reads))
        if isinstance(item, Guard | Lookup | Sums):
            return ""
        if callable(item):  # What it does is among the traces, and this says where it is used.
            return str(self.functions(id(item)))
        if is_dataclass(item):
            return self.of([type(item).__name__, *(getattr(item, each.name) for each in fields(item))])
        if isinstance(item, Mapping | list | tuple):
            parts = map(self.of, item.items() if isinstance(item, Mapping) else item)
            return sha256("|".join(parts).encode()).hexdigest()[:32]
        return repr(item)

    def _derived(self, value: Expr) -> list[str]:
        """A NumPy function cannot be looked into, so it is known by its values in the first draws."""
        draws = np.arange(min(self.plan.inputs.draws, 64))
        columns = {leaf.data: np.linspace(0.1, 0.9, len(draws)) for leaf in leaves([value], "parameter")}
        return [f"{x:.10g}" for x in np.ravel(Evaluator([value])(columns | self.plan.sample.columns(draws))[0])]
