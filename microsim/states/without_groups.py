"""What is left of a model for the ODE, which does not know who is in which group.

Moving between groups changes nothing there. So whatever only decides such a move may read anything, a group included.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

from microsim.expressions.symbols import POPULATION, Expr, Quantity, leaves, varies
from microsim.states.no_ode import lost_number, require_followed
from microsim.states.path_effects import PathEffect
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Fork, Leaf, Trace, TreeNode

_NOTHING = PathEffect()


@lru_cache(maxsize=4096)
def without_moves(trace: Trace[PathEffect]) -> Trace[PathEffect]:
    """An effect, or the triggers, without the forks whose branches differ only in where they move someone."""
    root = _pruned(trace.root, is_personal=False)
    return replace(trace, root=root or Leaf(_NOTHING))


def is_idle(trace: Trace[PathEffect]) -> bool:
    """Whether an effect that is `without_moves` does nothing, so that its rate does not matter."""
    return _outcome(trace.root) == _outcome(Leaf(_NOTHING))


def _pruned(node: TreeNode[PathEffect], *, is_personal: bool) -> TreeNode[PathEffect] | None:
    """None for a trigger that only moves someone, after a test that `is_personal`: one that the ODE cannot make.

    The move makes that test fail, so they go on to the later triggers as those do for whom it failed at once.
    """
    if isinstance(node, Leaf):
        only_moves = bool(node.result.moves) and _outcome(node) == _outcome(
            Leaf(PathEffect(trigger=node.result.trigger))
        )
        return None if is_personal and node.result.trigger and only_moves else node
    is_personal = is_personal or any(lost_number(weight) is not None for weight in node.weights)
    children = [_pruned(child, is_personal=is_personal) for child in node.children]
    kept = [child for child in children if child is not None]
    if not kept:
        return None
    if node.kind != "condition":
        kept = [child or whole for child, whole in zip(children, node.children)]
    return kept[0] if len(set(map(_outcome, kept))) == 1 else replace(node, children=kept)


def _outcome(node: TreeNode[PathEffect]) -> Hashable:
    """The same for trees that the ODE cannot tell apart. Symbols stand as their ids, since `==` on them is a symbol."""
    if isinstance(node, Fork):
        return node.kind, node.name, _ids(node.weights), tuple(map(_outcome, node.children))
    effect = node.result
    child = effect.newborn.state if effect.newborn else None
    changes = (frozenset(effect.attributes), effect.dies, effect.trigger, len(effect.visits))
    return changes, _ids((effect.tallies, child, node.learnt))


def _ids(value: object) -> Hashable:
    if isinstance(value, tuple):
        return tuple(map(_ids, value))
    return ("symbol", id(value)) if isinstance(value, Expr) else value


class SumsOfGroups:
    """The sums whose weights read a group, such as the number of heads of homes. The ODE cannot take them."""

    def __init__(self, traced: TracedModel, members: Mapping[str, Mapping[int, Quantity]]) -> None:
        self._traced = traced
        self._weights: dict[str, Quantity] = {}
        """By sum, one such weight."""
        views = traced.attributes.views
        for name in traced.model.sums if views else ():
            for weight in members[name].values():
                if (number := lost_number(weight)) is not None and number.data in views:
                    self._weights[name] = weight

    def read_by(self, value: Quantity) -> list[str]:
        if not self._weights or not varies(value) & POPULATION:
            return []
        return [each.data for each in leaves([value], "sum") if each.data in self._weights]

    def require_unread(self, values: Iterable[Quantity]) -> None:
        for value in values if self._weights else ():
            for name in self.read_by(value):
                require_followed(self._traced, self._weights[name], f'the sum "{name}"')
