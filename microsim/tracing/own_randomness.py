"""Noticing that a function draws random numbers of its own, which would be drawn once and hold for everyone."""

import random
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import ModuleType

import numpy as np

Generator = random.Random | np.random.RandomState | np.random.Generator | ModuleType
"""The modules `random` and `np.random` each act as one."""


def draws_random_numbers(call: Callable[[], object], sources: Sequence[object]) -> bool:
    """A rare use of a random number could pass every comparison, but each call would move its generator on.

    Another thread may draw from the same generator, so it must move on in several calls running.
    """
    generators: list[Generator] = [random, np.random, *_generators_near(sources)]
    for _ in range(3):
        before = list(map(_position, generators))
        call()
        if before == list(map(_position, generators)):
            return any(map(_makes_a_generator, sources)) or _asks_for_entropy(call)
    return True


def _generators_near(sources: Sequence[object]) -> list[Generator]:
    near = [value for each in sources for value in getattr(each, "__globals__", {}).values()]
    for cell in (cell for each in sources for cell in getattr(each, "__closure__", None) or ()):
        with suppress(ValueError):  # a variable that has no value yet
            near.append(cell.cell_contents)
    return [each for each in near if type(each) in (random.Random, np.random.RandomState, np.random.Generator)]


def _position(generator: Generator) -> object:
    if isinstance(generator, np.random.Generator):
        return repr(generator.bit_generator.state)
    if hasattr(generator, "getstate"):
        return generator.getstate()
    _, key, position, *_ = generator.get_state()
    return key[0], position


def _makes_a_generator(source: object) -> bool:
    names = getattr(getattr(source, "__code__", None), "co_names", ())
    return bool({"default_rng", "RandomState", "Random", "SystemRandom"}.intersection(names))


def _asks_for_entropy(call: Callable[[], object]) -> bool:
    """Whether a new generator is seeded by the system, as one without a seed is. A running profiler is left alone."""
    if sys.getprofile():
        return False
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code))
    try:
        call()
    finally:
        sys.setprofile(None)
    return random.SystemRandom.getrandbits.__code__ in called
