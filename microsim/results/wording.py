"""How a name or a number reads to a person."""

from collections.abc import Mapping
from math import floor, isinf, isnan, log10


def in_words(name: str, labels: Mapping[str, str]) -> str:
    """A name's label, or else its words with any labels of their own."""
    return labels.get(name) or " ".join(labels.get(word, word) for word in name.removesuffix("_pct").split("_"))


def readable(number: float, scale: float | None = None) -> str:
    """A number to three significant digits, or to the decimals that three digits of `scale` have."""
    if isnan(number) or isinf(number):
        return "-" if isnan(number) else f"{number}"
    size = abs(number if scale is None else scale)
    decimals = max(0, 2 - floor(log10(size * 1.0001))) if 0 < size < float("inf") else 0
    return f"{number:.2e}" if decimals > 7 else f"{round(number, decimals) + 0.0:,.{decimals}f}"
