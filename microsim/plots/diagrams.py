"""Drawing a model from its traced declaration, so that the picture cannot disagree with the code."""

from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from microsim.errors import InputError, require_known
from microsim.expressions.evaluation import Cells, Evaluator
from microsim.expressions.symbols import Quantity, is_constant
from microsim.plots.canvas import BLUE, INK, MUTED, ORANGE, Picture, plain
from microsim.states.state_space import StateSpace
from microsim.studies.plan import Plan
from microsim.studies.study import Study
from microsim.tracing.forks import Fork, Leaf, Node

MAX_LEAVES = 200
_BIRTH, _DEATH = "(birth)", "(death)"


def draw_study(study: Study, arm: str | None, show: Any, choices: Mapping[str, Any]) -> Figure:
    plan = Plan.of(study, {**choices, "point": True, "engine": "expected", "arms": [arm] if arm else []})
    arm = arm or next(iter(plan.courses))
    figure = (_tree if study.model.walked_once else _states)(plan, arm, show)
    figure.axes[0].axis("off")
    return figure


def _tree(plan: Plan, arm: str, person: Mapping[str, Any] | None) -> Figure:
    """Of the people who fit `person`, those with the largest tree."""
    engine: Any = plan.engine
    attributes, scope = plan.setup.attributes, plan.courses[arm].scope
    if not isinstance(person or {}, Mapping):
        raise InputError('for a tree, `show` picks the person by a dict of attributes, such as {"name": True}')
    wanted = attributes.state(person or {})
    fitting = [
        each
        for each in engine.states(scope)
        if all(each[attributes.index[n]] == wanted[attributes.index[n]] for n in person or {})
    ]
    state = max(fitting or [wanted], key=lambda each: len(engine.tracer(each, scope).leaves))
    trace = engine.tracer(state, scope)
    if len(trace.leaves) > MAX_LEAVES:
        raise InputError(f"this tree has {len(trace.leaves):,} ends, and a diagram holds {MAX_LEAVES}")
    columns = plan.prepare(np.zeros(1, int), plan.sample.columns(np.zeros(1, int))).columns

    def number(value: Quantity) -> str:
        found = Evaluator([value], Cells([value]))(columns)[0]
        return f"{np.min(found):.3g}" + (f" to {np.max(found):.3g}" if np.ptp(found) else "")

    def tallies(leaf: Leaf) -> str:
        return ", ".join(n if is_constant(amount, 1) else f"{n} {number(amount)}" for n, amount in leaf.result.items())

    depth, longest = _depth(trace.root), min(100, max(len(tallies(leaf)) for leaf in trace.leaves))
    width = 1.55 * depth + 0.062 * longest + 1
    figure = Picture(figsize=(max(width, 6), 0.9 + 0.36 * len(trace.leaves)), layout="constrained")
    axes, rows = figure.subplots(), count()

    def place(node: Node, level: int) -> float:
        if isinstance(node, Leaf):
            row: float = next(rows)
            axes.plot([level, depth], [row, row], ":", color=MUTED, linewidth=0.7)
            axes.text(depth + 0.05, row, plain(tallies(node) or "-", 100), va="center", fontsize=8, color=BLUE)
            return row
        heights = [place(child, level + 1) for child in node.children]
        axes.plot([level, level], [heights[0], heights[-1]], color=INK, linewidth=0.9)
        for branch, weight, row in zip(node.labels, node.weights, heights):
            axes.plot([level, level + 1], [row, row], color=INK, linewidth=0.9)
            axes.text(level + 0.04, row - 0.05, plain(_branch(node, branch), 27), va="bottom", fontsize=7.5)
            axes.text(
                level + 0.04,
                row + 0.07,
                "" if node.kind == "condition" else number(weight),
                va="top",
                fontsize=7,
                color=ORANGE,
            )
        axes.plot(level, (heights[0] + heights[-1]) / 2, "o", color=INK, markersize=4)
        return (heights[0] + heights[-1]) / 2

    place(trace.root, 0)
    axes.set(xlim=(-0.1, max(width, 6) / 1.55), ylim=(len(trace.leaves) - 0.4, -0.8))
    figure.suptitle(
        plain(f"{arm}, at the point values, for {attributes.describe(state) or 'everyone'}", 110), fontsize=10
    )
    return figure


def _depth(node: Node) -> int:
    return 0 if isinstance(node, Leaf) else 1 + max(map(_depth, node.children))


def _branch(fork: Fork, branch: Any) -> str:
    name, condition = fork.name, fork.bounds[0] if fork.bounds else None
    if fork.kind == "condition":
        while condition.op != "band" and condition.args:  # type: ignore[union-attr]
            condition = next(arg for arg in condition.args if not isinstance(arg, float))  # type: ignore[union-attr]
        number, edges, _ = condition.data  # type: ignore[union-attr]
        below = is_constant(condition.args[0], 1)  # type: ignore[union-attr]
        name = f"{number} {'<' if below else '>'} {edges[0]:g}" if len(edges) == 1 else f"by {number}"
    return name if branch is True else f"not {name}" if branch is False else f"{name}: {branch}"


def _moves(space: StateSpace, index: int) -> dict[tuple[Any, Any], dict[str, None]]:
    """The events that take someone from one of an attribute's categories to another."""
    moves: dict[tuple[Any, Any], dict[str, None]] = {}
    for state, effects, instant in zip(space.states, space.effects, space.instant):
        named = [(space.traced.events[event].name, trace) for event, trace in effects.items()]
        for name, trace in [*named, ("", instant)]:
            for leaf in (path.leaf for path in space.paths(trace)):
                after = _DEATH if leaf.result.dies else space.successor(state, leaf)[index]
                if after != state[index]:
                    moves.setdefault((state[index], after), {})[name or leaf.result.trigger or "apply"] = None
    for path in space.paths(space.newborn):
        moves[_BIRTH, path.leaf.result[index]] = {}
    return moves


def _states(plan: Plan, arm: str, attribute: str | None) -> Figure:
    """Categories stand on a ring. Arrows are numbered by event, since names on them would collide."""
    engine: Any = plan.engine
    attributes = plan.setup.attributes
    attribute = attribute or max(attributes.levels, key=lambda name: len(attributes.levels[name]))
    require_known("attribute", str(attribute), attributes.levels)
    moves: dict[tuple[Any, Any], dict[str, None]] = {}
    for phase in engine.arm_phases(plan.courses[arm]).phases:
        for move, names in _moves(phase.space, attributes.index[attribute]).items():
            moves.setdefault(move, {}).update(names)
    levels = [level for level in attributes.levels[attribute] if any(level in move for move in moves)]
    drawn = dict.fromkeys(name for names in moves.values() for name in names)
    declared = [each.name for each in engine.traced.model.events if each.name in drawn]
    numbers = {name: at for at, name in enumerate(dict.fromkeys([*declared, *drawn]), 1)}
    size = 4.5 + 0.35 * len(levels)
    figure = Picture(figsize=(size + 3.2, size), layout="constrained")
    axes = figure.subplots()
    angles = np.pi - 2 * np.pi * np.arange(len(levels)) / max(len(levels), 1)
    places = dict(zip(levels, np.column_stack([np.cos(angles), np.sin(angles)])))
    style = {"boxstyle": "round,pad=0.5", "facecolor": "#e6f1f8", "edgecolor": BLUE}
    boxes = {
        level: axes.text(xy[0], xy[1], plain(level, 16), ha="center", va="center", bbox=style, zorder=3)
        for level, xy in places.items()
    }
    for (before, after), names in moves.items():
        text = ",".join(map(str, sorted(map(numbers.__getitem__, names))))
        if before == _BIRTH or after == _DEATH:
            level = after if before == _BIRTH else before
            angle = angles[levels.index(level)] + (0.17 if before == _BIRTH else 0.0)
            outside = (1.42 + 0.18 * abs(np.cos(angle))) * np.array([np.cos(angle), np.sin(angle)])
            arrow = {
                "arrowstyle": "-|>" if before == _BIRTH else "<|-",
                "color": MUTED,
                "patchB": boxes[level].get_bbox_patch(),
            }
            words = "birth" if before == _BIRTH else f"death {text}"
            axes.annotate(
                words, places[level], outside, arrowprops=arrow, ha="center", va="center", fontsize=8, color=INK
            )
            continue
        start, end = places[before], places[after]
        ends = {"patchA": boxes[before].get_bbox_patch(), "patchB": boxes[after].get_bbox_patch()}
        axes.annotate(
            "", end, start, arrowprops={"arrowstyle": "-|>", "color": INK, "connectionstyle": "arc3,rad=0.12", **ends}
        )
        control = (start + end) / 2 + 0.12 * np.array([end[1] - start[1], start[0] - end[0]])
        middle = 0.6**2 * start + 2 * 0.6 * 0.4 * control + 0.4**2 * end
        axes.text(
            middle[0],
            middle[1],
            text,
            fontsize=8.5,
            color=ORANGE,
            ha="center",
            va="center",
            bbox={"fc": "white", "ec": "none", "pad": 1},
            zorder=4,
        )
    axes.text(
        1.95,
        0,
        plain("\n".join(f"{at}  {name}" for name, at in numbers.items()), 36),
        va="center",
        fontsize=9,
        linespacing=1.6,
    )
    axes.set(xlim=(-1.85, 3.2), ylim=(-1.55, 1.55), aspect="equal")
    figure.suptitle(plain(f"{arm}: what changes {attribute}"), fontsize=11)
    return figure
