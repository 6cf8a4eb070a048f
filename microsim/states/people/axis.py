"""Finding which interval a time or an age lies in, without the mispredicted branches of a binary search."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined
from microsim.states.people.records import Integer


class Axis(NamedTuple):
    points: Array  # rising, and closed by infinity
    guide: Array  # for even steps from the first point, how many points lie clearly below
    scale: float


def axis(points: Array) -> Axis:
    size = 16 * len(points) + 1
    width = points[-1] - points[0] if len(points) > 1 and points[-1] > points[0] else 1.0
    steps = (points[0] if len(points) else 0.0) + (np.arange(size + 1) - 1e-6) * (width / (size - 1 or 1))
    return Axis(np.append(points, np.inf), np.searchsorted(points, steps).astype(np.uint32), float((size - 1) / width))


@inlined
def passed(axis: Axis, x: float) -> Integer:
    """How many points are at most `x`."""
    if not x >= axis.points[0]:
        return 0
    count = axis.guide[np.uint32(np.int64(min((x - axis.points[0]) * axis.scale, len(axis.guide) - 1.0)))]
    count += np.uint32(x >= axis.points[count])  # Nearly always enough, and no branch to mispredict.
    while x >= axis.points[count]:
        count += np.uint32(1)
    return np.int64(count)
