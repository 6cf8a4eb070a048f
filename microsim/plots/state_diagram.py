"""A state model's moves between the categories of one attribute.

Categories stand on a ring. Arrows are numbered by event, since names on them would collide.
"""

from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from microsim.arrays import Array
from microsim.errors import InputError, require_known
from microsim.plots.canvas import BLUE, INK, MUTED, ORANGE, Picture, plain
from microsim.states.engine import StateEngine
from microsim.states.people.reachable import Reachable
from microsim.studies.plan import Plan

_BIRTH = "(birth)"
_DEATH = "(death)"
_BEND = 0.12
"""How far an arrow bows out, as a share of its length."""


class _Move(NamedTuple):
    before: Hashable
    after: Hashable


def draw_states(plan: Plan, engine: StateEngine, arm: str, attribute: str | None) -> Figure:
    attributes = plan.setup.attributes
    if not attributes.levels:
        raise InputError("the diagram shows moves between categories, and this model's people have only numbers")
    attribute = attribute or max(attributes.levels, key=lambda name: len(attributes.levels[name]))
    require_known("attribute", attribute, attributes.levels)
    events: dict[_Move, list[str]] = {}
    for stage in engine.people_arms(plan.arm_plans[arm]).stages:
        for move, causes in _moves(stage.reachable, attribute):
            events.setdefault(move, []).extend(causes)
    levels = [level for level in attributes.levels[attribute] if any(level in move for move in events)]
    drawn = dict.fromkeys(name for names in events.values() for name in names)
    declared = [each.name for each in engine.traced.model.events if each.name in drawn]
    numbers = {name: at for at, name in enumerate(dict.fromkeys([*declared, *drawn]), 1)}

    size = 4.5 + 0.35 * len(levels)
    figure = Picture(figsize=(size + 3.2, size), layout="constrained")
    axes = figure.subplots()
    ring = _Ring(axes, levels)
    for move, names in events.items():
        text = ",".join(map(str, sorted({numbers[name] for name in names})))
        if move.before == _BIRTH:
            ring.arrow_outside(move.after, "birth", "-|>", turn=0.17)
        elif move.after == _DEATH:
            ring.arrow_outside(move.before, f"death {text}", "<|-")
        else:
            ring.arrow_across(move, text)
    key = "\n".join(f"{at}  {name}" for name, at in numbers.items())
    axes.text(1.95, 0, plain(key, 36), va="center", fontsize=9, linespacing=1.6)
    axes.set(xlim=(-1.85, 3.2), ylim=(-1.55, 1.55), aspect="equal")
    figure.suptitle(plain(f"{arm}: what changes {attribute}"), fontsize=11)
    return figure


def _moves(reachable: Reachable, attribute: str) -> Iterator[tuple[_Move, list[str]]]:
    """Each way from one of an attribute's categories to another, with the event that it takes. A birth takes none."""
    attributes = reachable.traced.attributes
    index = attributes.index[attribute]
    for name, trace, states in reachable.effect_cases():
        by_category = zip(attributes.levels[attribute], reachable.sets.by_category(states, index))
        for before, leaf in product([level for level, some in by_category if some], reachable.leaves(trace)):
            after = _DEATH if leaf.result.dies else dict(leaf.result.attributes).get(index, before)
            if after != before:
                yield _Move(before, after), [name]
            if leaf.result.newborn:
                yield _Move(_BIRTH, leaf.result.newborn.state[index]), []
    for tree in reachable.entry_trees():
        yield from ((_Move(_BIRTH, leaf.result[index]), []) for leaf in reachable.leaves(tree))


class _Ring:
    """A box for each category, clockwise from the left."""

    def __init__(self, axes: Axes, levels: Sequence[Hashable]) -> None:
        self._axes = axes
        self._angles = {level: np.pi - 2 * np.pi * at / len(levels) for at, level in enumerate(levels)}
        style = {"boxstyle": "round,pad=0.5", "facecolor": "#e6f1f8", "edgecolor": BLUE}
        self._boxes = {}
        for level, angle in self._angles.items():
            x, y = _on_the_ring(angle)
            label = axes.text(x, y, plain(level, 16), ha="center", va="center", bbox=style, zorder=3)
            self._boxes[level] = label.get_bbox_patch()

    def arrow_outside(self, level: Hashable, words: str, style: str, turn: float = 0.0) -> None:
        """`turn` moves the outer end round the ring, to keep a birth clear of a death."""
        angle = self._angles[level] + turn
        inside = _on_the_ring(self._angles[level])
        outside = (1.42 + 0.18 * abs(np.cos(angle))) * _on_the_ring(angle)
        arrow = {"arrowstyle": style, "color": MUTED, "patchB": self._boxes[level]}
        self._axes.annotate(
            words, tuple(inside), tuple(outside), arrowprops=arrow, ha="center", va="center", fontsize=8, color=INK
        )

    def arrow_across(self, move: _Move, text: str) -> None:
        start = _on_the_ring(self._angles[move.before])
        end = _on_the_ring(self._angles[move.after])
        ends = {"patchA": self._boxes[move.before], "patchB": self._boxes[move.after]}
        arrow = {"arrowstyle": "-|>", "color": INK, "connectionstyle": f"arc3,rad={_BEND}", **ends}
        self._axes.annotate("", tuple(end), tuple(start), arrowprops=arrow)
        across, up = end - start
        control = (start + end) / 2 + _BEND * np.array([up, -across])
        x, y = 0.6**2 * start + 2 * 0.6 * 0.4 * control + 0.4**2 * end  # 40% of the way along the Bezier curve
        backing = {"fc": "white", "ec": "none", "pad": 1}
        self._axes.text(x, y, text, fontsize=8.5, color=ORANGE, ha="center", va="center", bbox=backing, zorder=4)


def _on_the_ring(angle: float) -> Array:
    return np.array([np.cos(angle), np.sin(angle)])
