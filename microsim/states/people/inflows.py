"""When people are born or arrive at a rate, and their keys. Neither depends on anything that happens to anyone."""

from collections.abc import Mapping
from functools import lru_cache
from math import ceil

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.randomness import mix, person_keys, text_key, uniforms
from microsim.stages.pieces import Piece
from microsim.states.people.draws import DrawConstants
from microsim.states.people.kernel.hazards import SO_FAR, times_of
from microsim.states.people.kernel.records import BIRTH, NEWCOMER, Curves
from microsim.states.people.layout.event_layout import EventLayout, Source

MOST_NEWCOMERS = 1e9
Expected = Mapping[str, float]
"""By source, how many people were expected to have come so far."""


def newcomers(
    layout: EventLayout, constants: DrawConstants, curves: Curves, before: Expected
) -> tuple[Array, Expected]:
    """Rows of NEWCOMER in order of time, and what is expected by the end."""
    after = dict(before)
    found = [np.empty(0, NEWCOMER)]
    for source, stream in zip(layout.sources, constants.source_streams):
        times = constants.times
        slot, curve = source.rate
        level = constants.program.registers[slot] * curves.signs[curve] * constants.starters
        span = np.nanmax(curves.pieces[curve, :, SO_FAR]) if curve else times.end - times.start
        so_far = before.get(source.name, 0.0)
        after[source.name] = so_far + level * span
        if after[source.name] > MOST_NEWCOMERS:
            raise ModelError(
                f"the {source.name} rate gives {after[source.name]:.3g} people. It is per starting person and year"
            )
        if not level * span > 0:
            continue
        order, counts = _counts(source, stream, so_far, after[source.name], constants.piece)
        rows = np.empty(len(order), NEWCOMER)
        totals = (counts - so_far) / level
        if curve:
            times_of(constants.program.axes, curves, curve, times.end, totals)
        rows["time"] = totals if curve else times.start + totals
        rows["key"] = _keys(source.name, ceil(len(order) and order[-1] + 1).bit_length())[order]
        rows["event"] = source.event
        found.append(rows)
    if len(found) <= 2:
        return found[-1], after
    merged = np.concatenate(found)
    return merged[np.argsort(merged["time"], kind="stable")], after


def _counts(source: Source, stream: np.uint64, so_far: float, by_the_end: float, piece: Piece) -> tuple[Array, Array]:
    """Which people come, and at what expected number each does. The pieces of a draw get them in turn.

    The k-th birth comes at a random point between k and k + 1. The gaps between arrivals are exponential.
    """
    place, step = piece
    if source.event == BIRTH:
        order = np.arange(int(so_far) + (place - int(so_far)) % step, ceil(by_the_end), step)
        counts = order + uniforms(stream, person_keys(order))
    else:
        order = np.arange(ceil(by_the_end + 10 * by_the_end**0.5 + 40))
        counts = np.cumsum(-np.log(uniforms(stream, person_keys(order))))
        order, counts = order[place::step], counts[place::step]
    within = slice(*np.searchsorted(counts, [so_far, by_the_end]))
    return order[within], counts[within]


@lru_cache(maxsize=8)
def _keys(name: str, bits: int) -> Array:
    return mix(person_keys(np.arange(1 << bits)) ^ np.uint64(text_key(name)))
