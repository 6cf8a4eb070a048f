"""The numbers that each draw reports."""

from typing import NamedTuple


class Metric(NamedTuple):
    """An outcome, or with `series` one period of a yearly series; of everyone, or of one `group`."""

    arm: str
    name: str
    unit: str
    paired: bool
    group: str = ""
    series: str = ""
    start: float | None = None
    end: float | None = None
