"""Cutting a very large draw into pieces, where people do not affect each other, so that every core can take some.

The pieces depend only on the number of people, and are added up in order. So threads cannot change a result.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import ceil
from typing import NamedTuple, TypeVar

MOST_PEOPLE = 1_000_000
Result = TypeVar("Result")


class Piece(NamedTuple):
    place: int = 0
    out_of: int = 1

    def of(self, people: int) -> slice:
        return slice(self.place * people // self.out_of, (self.place + 1) * people // self.out_of)


def by_piece(work: Callable[[Piece], Result], people: int, threads: int) -> list[Result]:
    count = max(ceil(people / MOST_PEOPLE), 1)
    pieces = [Piece(place, count) for place in range(count)]
    if min(threads, count) == 1:
        return list(map(work, pieces))
    with ThreadPoolExecutor(min(threads, count)) as pool:
        return list(pool.map(work, pieces))
