"""Holding Python's collector of cycles back while tracing and compiling, which make millions of lasting objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS = 200_000


@contextmanager
def rare_collections() -> Iterator[None]:
    usual = gc.get_threshold()
    is_raised_here = 0 < usual[0] < _NEW_OBJECTS
    if is_raised_here:
        gc.set_threshold(_NEW_OBJECTS, *usual[1:])
    try:
        yield
    finally:
        if is_raised_here:
            gc.set_threshold(*usual)
