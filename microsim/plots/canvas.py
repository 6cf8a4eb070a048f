"""What all plots share."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure

from microsim.results.figures import in_words

INK, MUTED = "#1f2933", "#8a94a0"
# Okabe and Ito's palette, which stays distinct with every common kind of colour blindness.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"]
BLUE, ORANGE = _COLOURS[:2]


class Picture(Figure):
    """A figure that shows itself in a notebook, although pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def panels(count: int, width: float, height: float, across: int = 3, **shared: Any) -> tuple[Picture, list[Any]]:
    across = min(across, count)
    down = -(-count // across)
    figure = Picture(figsize=(max(width * across, 6.5), height * down), layout="constrained")
    grid = list(figure.subplots(down, across, squeeze=False, **shared).ravel())
    for spare in grid[count:]:
        spare.remove()
    for axes in grid[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=9)
    return figure, grid[:count]


def colours(arms: Sequence[str]) -> dict[str, Any]:
    """The comparator is dark grey."""
    palette = _COLOURS if len(arms) <= len(_COLOURS) + 1 else list(colormaps["tab20"].colors)  # type: ignore[attr-defined]
    return {arm: palette[(index - 1) % len(palette)] if index else "#444b54" for index, arm in enumerate(arms)}


def plain(text: object, width: int = 200) -> str:
    """Text that matplotlib will not take for mathematics."""
    return "\n".join(textwrap.fill(line, width, break_on_hyphens=False) for line in str(text).split("\n")).replace(
        "$", r"\$"
    )


def label(name: str, labels: Mapping[str, str], width: int = 200) -> str:
    return plain(in_words(name, labels), width)
