"""Drawing a model from its traced declaration, so that the picture cannot disagree with the code."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from microsim.errors import InputError
from microsim.plots.state_diagram import draw_states
from microsim.plots.tree_diagram import draw_tree
from microsim.states.engine import StateEngine
from microsim.states.model import StateModel
from microsim.studies.declaration import StudyDeclaration
from microsim.studies.options import ValueOptions
from microsim.studies.plan import Plan
from microsim.trees.engine import TreeEngine


def draw_study(
    study: StudyDeclaration, arm: str | None, show: Mapping[str, object] | str | None, options: ValueOptions
) -> Figure:
    may_lack_an_ode = isinstance(study.model, StateModel)
    arms = [arm] if arm else []
    plan = Plan.of(
        study, {**options, "point": True, "engine": "people" if may_lack_an_ode else "expected", "arms": arms}
    )
    arm = arm or next(iter(plan.arm_plans))
    if isinstance(plan.engine, TreeEngine):
        person = show or {}
        if not isinstance(person, Mapping):
            raise InputError('for a tree, `show` picks the person by a dict of attributes, such as {"name": True}')
        figure = draw_tree(plan, plan.engine, arm, person)
    else:
        assert isinstance(plan.engine, StateEngine)
        figure = draw_states(plan, plan.engine, arm, str(show) if show else None)
    figure.axes[0].axis("off")
    return figure
