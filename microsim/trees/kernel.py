"""The kernel that takes people through decision trees, a block at a time.

Sampling sorts people's keys into groups by passing them down the cohort's tree, whose every node has a buffer and
works only on full blocks. A group's block then gets one number per person and chance name. Each comparison packs 64
people into a word, a fork is an AND of words, and a tally is a count of bits. No loop branches on a person.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.randomness import GAMMA, cutoff, fill_coarse
from microsim.vectors import WORDS, at_most, count_bits, divide_bits, lowest_bit

BLOCK = 64 * WORDS
_ONE = np.uint64(1)


class TreeTables(NamedTuple):
    nodes: Array  # name, value, by cell, yes, no, group or -1, context. Children come first, and the root last.
    numbers: Array  # by context and number: name, stride, first cutoff, end of cutoffs
    band_cutoffs: Array
    groups: Array  # the start and end of its tests, forks and leaves; whether it needs cells
    tests: Array  # name, value, by cell
    forks: Array  # parent mask, test
    leaves: Array  # mask, by cell, count
    terms: Array  # reading, count, value
    given_keys: Array
    given_cells: Array
    given_starts: Array


class TreeWorkspace(NamedTuple):
    buffers: Array
    filled: Array
    stack: Array
    uniforms: Array
    margins: Array
    cells: Array
    passed: Array
    masks: Array
    cutoffs: Array
    counts: Array


def scratch(nodes: int, masks: int, values: int, counts: int) -> TreeWorkspace:
    return TreeWorkspace(
        np.empty((nodes, 2 * BLOCK + 8), np.uint64),
        np.zeros(nodes, np.int64),
        np.empty(nodes + 1, np.int64),
        np.zeros(BLOCK, np.int32),
        np.zeros(BLOCK, np.int32),
        np.zeros(BLOCK, np.int32),
        np.zeros(masks * WORDS, np.uint64),
        np.zeros(masks * WORDS, np.uint64),
        np.empty(values, np.int32),
        np.empty(counts, np.int64),
    )


@kernel
def count(tables: TreeTables, work: TreeWorkspace, by_name: Array, values: Array, sampled: int, totals: Array) -> None:
    """Add up each draw's readings, over `sampled` new people and any given ones."""
    for draw in range(len(values)):
        for slot in range(values.shape[1]):
            work.cutoffs[slot] = cutoff(values[draw, slot])
        work.counts[:] = 0
        _sample(tables, work, by_name[draw], sampled)
        for group in range(len(tables.given_starts) - 1):
            for start in range(tables.given_starts[group], tables.given_starts[group + 1], BLOCK):
                end = min(start + BLOCK, tables.given_starts[group + 1])
                _walk(tables, work, by_name[draw], group, tables.given_keys[start:end], tables.given_cells[start:end])
        for term in tables.terms:
            totals[draw, term[0]] += work.counts[term[1]] * values[draw, term[2]]


@inlined
def _sample(tables: TreeTables, work: TreeWorkspace, by_name: Array, people: int) -> None:
    """Feed the root until everyone is made, then empty each node in turn, parents before children."""
    root = flushing = len(tables.nodes) - 1
    made = depth = 0
    while flushing >= 0:
        if depth == 0:
            if made < people:
                fresh = work.buffers[root][: min(BLOCK, people - made)]
                key = np.uint64(made) * GAMMA
                for at in range(len(fresh)):
                    key += GAMMA
                    fresh[at] = key
                work.filled[root] = len(fresh)
                made += len(fresh)
            elif work.filled[flushing] == 0:
                flushing -= 1
                continue
            work.stack[0], depth = flushing, 1
        node = work.stack[depth - 1]
        yes, no, group = tables.nodes[node, 3], tables.nodes[node, 4], tables.nodes[node, 5]
        if group < 0 and max(work.filled[yes], work.filled[no]) >= BLOCK:  # Make room below first.
            work.stack[depth] = yes if work.filled[yes] >= BLOCK else no
            depth += 1
            continue
        end = work.filled[node]
        work.filled[node] = max(0, end - BLOCK)
        keys = work.buffers[node][work.filled[node] : end]
        if tables.nodes[node, 6]:
            _find_cells(tables, work, by_name, tables.nodes[node, 6], keys)
        elif tables.nodes[node, 2]:
            work.cells[:] = 0
        if group < 0:
            _divide(tables.nodes[node], work, by_name, keys)
        else:
            _walk(tables, work, by_name, np.int64(group), keys, work.cells)
        depth -= 1


@inlined
def _find_cells(tables: TreeTables, work: TreeWorkspace, by_name: Array, context: int, keys: Array) -> None:
    cells, uniforms = work.cells, work.uniforms
    cells[:] = 0
    for number in tables.numbers[context]:
        fill_coarse(uniforms, by_name[number[0]], keys)
        stride = number[1]
        for limit in tables.band_cutoffs[number[2] : number[3]]:
            for at in range(len(keys)):
                cells[at] += stride if uniforms[at] > limit else np.int32(0)


@inlined
def _compare(work: TreeWorkspace, slot: int, by_cell: int, cells: Array, size: int, bits: Array) -> None:
    """Whose number passes a test. Bits past the last person mean nothing."""
    numbers, limit = work.uniforms, work.cutoffs[slot]
    if by_cell:
        numbers, limit, limits = work.margins, np.int32(0), work.cutoffs[slot:]
        for at in range(size):
            numbers[at] = work.uniforms[at] > limits[np.uint32(cells[at])]
    for word in range((size + 63) // 64):
        bits[word] = at_most(numbers, word * 64, limit)


@inlined
def _everyone(size: int, word: int) -> np.uint64:
    left = size - word * 64
    return ~np.uint64(0) if left >= 64 else (_ONE << np.uint64(max(left, 0))) - _ONE


@inlined
def _divide(node: Array, work: TreeWorkspace, by_name: Array, keys: Array) -> None:
    """Pick out the people of the rarer branch, filling each hole from the front, and copy the rest in one go."""
    fill_coarse(work.uniforms, by_name[node[0]], keys)
    _compare(work, node[1], node[2], work.cells, len(keys), work.passed)
    mostly_yes = work.cutoffs[node[1]] >= 2**30
    many, few = (node[3], node[4]) if mostly_yes else (node[4], node[3])
    picked, taken = work.buffers[few][work.filled[few] :], np.uint64(0)
    for word in range((len(keys) + 63) // 64):
        bits = (~work.passed[word] if mostly_yes else work.passed[word]) & _everyone(len(keys), word)
        while bits:
            at = np.uint64(word * 64) + lowest_bit(bits)
            picked[taken], keys[at] = keys[at], keys[taken]
            bits, taken = bits & (bits - _ONE), taken + _ONE
    rest, kept = keys[np.int64(taken) :], work.buffers[many][work.filled[many] :]
    for person in range(len(rest)):
        kept[person] = rest[person]
    work.filled[few] += np.int64(taken)
    work.filled[many] += len(rest)


@kernel
def _walk(tables: TreeTables, work: TreeWorkspace, by_name: Array, group: int, keys: Array, cells: Array) -> None:
    """Take one block of a group through all its trees."""
    spans = tables.groups[group]
    uniforms, passed, masks = work.uniforms, work.passed, work.masks
    name = -1
    for index in range(spans[1] - spans[0]):
        test = tables.tests[spans[0] + index]
        if test[0] != name:
            name = test[0]
            fill_coarse(uniforms, by_name[name], keys)
        _compare(work, test[1], test[2], cells, len(keys), passed[index * WORDS :])
    for word in range(WORDS):
        masks[word] = _everyone(len(keys), word)
    for index in range(spans[3] - spans[2]):
        fork = tables.forks[spans[2] + index]
        divide_bits(masks, fork[0] * WORDS, passed, fork[1] * WORDS, (2 * index + 1) * WORDS)
    for leaf in tables.leaves[spans[4] : spans[5]]:
        if leaf[1]:
            for at in range(len(keys)):
                bit = masks[leaf[0] * WORDS + (at >> 6)] >> np.uint64(at & 63) & _ONE
                work.counts[leaf[2] + cells[at]] += np.int64(bit)
        else:
            work.counts[leaf[2]] += count_bits(masks, leaf[0] * WORDS)
