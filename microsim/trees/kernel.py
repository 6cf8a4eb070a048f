"""The kernel that takes people through decision trees, a block at a time. `tables.py` says what it reads.

Sampling sorts people's keys into groups by passing them down the cohort's tree, whose every node has a buffer and
works only on full blocks. A group's block then gets one number per person and chance name. Each comparison packs 64
people into a word, a fork is an AND of words, and a tally is a count of bits. No loop branches on a person.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, aligned
from microsim.compiling import inlined, kernel
from microsim.randomness import COARSE, GAMMA, cutoff, fill_coarse
from microsim.trees.tables import GroupRows, MaskCount, SamplingNode, TreeTables, passed_mask
from microsim.vectors import WORDS, at_most, count_bits, divide_bits, has_wide_vectors, lowest_bit, pick_eight

BLOCK = 64 * WORDS
_ONE = np.uint64(1)
_EVEN_CHANCE = int(COARSE) // 2
_passed_mask = inlined(passed_mask)


class TreeWorkspace(NamedTuple):
    buffers: Array  # by sampling node, the keys of the people who wait there
    filled: Array  # by sampling node, how many they are
    stack: Array  # the sampling nodes that wait for room in a child's buffer
    uniforms: Array  # by person of the block, their number in one stream
    exceeds: Array  # by person, 1 if that is above their own cell's cutoff
    cells: Array  # by person
    passed: Array  # by comparison, one bit for each person
    masks: Array
    cutoffs: Array  # by slot, the draw's value as the largest number that passes it
    counters: Array


def workspace(*, nodes: int, masks: int, slots: int, counters: int) -> TreeWorkspace:
    return TreeWorkspace(
        buffers=aligned(np.uint64, nodes, 2 * BLOCK + 8),
        filled=np.zeros(nodes, np.int64),
        stack=np.empty(nodes + 1, np.int64),
        uniforms=aligned(np.int32, BLOCK),
        exceeds=aligned(np.int32, BLOCK),
        cells=aligned(np.int32, BLOCK),
        passed=aligned(np.uint64, masks * WORDS),
        masks=aligned(np.uint64, masks * WORDS),
        cutoffs=np.empty(slots, np.int32),
        counters=np.empty(counters, np.int64),
    )


@kernel
def count(
    tables: TreeTables, work: TreeWorkspace, streams: Array, values: Array, first: int, end: int, totals: Array
) -> None:
    """Add up each draw's readings over some of the people: the given ones, or else new ones."""
    is_given = len(tables.given_keys) > 0
    for draw in range(len(values)):
        for slot in range(values.shape[1]):
            work.cutoffs[slot] = cutoff(values[draw, slot])
        work.counters[:] = 0
        _count_sampled(tables, work, streams[draw], first, first if is_given else end)
        _count_given(tables, work, streams[draw], first, end)
        for term in tables.terms:
            totals[draw, term.reading] += work.counters[term.counter] * values[draw, term.slot]


@inlined
def _count_given(tables: TreeTables, work: TreeWorkspace, streams: Array, first: int, last: int) -> None:
    starts = tables.given_starts
    for group in range(len(starts) - 1):
        for start in range(max(starts[group], first), min(starts[group + 1], last), BLOCK):
            end = min(start + BLOCK, starts[group + 1], last)
            keys = tables.given_keys[start:end]
            _count_block(tables, work, streams, tables.groups[group], keys, tables.given_cells[start:end])


@inlined
def _count_sampled(tables: TreeTables, work: TreeWorkspace, streams: Array, made: int, people: int) -> None:
    """Feed the root until everyone is made, and empty each node in turn, parents before children.

    One loop does both, since a second inlined copy of `_pass_down` would take seconds more to compile.
    """
    root = len(tables.nodes) - 1
    for index in range(root, -1, -1):
        while made < people or work.filled[index]:
            if made < people:
                size = min(BLOCK, people - made)
                _make_people(work, root, made, size)
                made += size
            _pass_down(tables, work, streams, index)


@inlined
def _make_people(work: TreeWorkspace, root: int, first: int, size: int) -> None:
    """A new person is only a key, as `person_keys` gives it."""
    keys = work.buffers[root][:size]
    key = np.uint64(first) * GAMMA
    for person in range(len(keys)):
        key += GAMMA
        keys[person] = key
    work.filled[root] = size


@inlined
def _pass_down(tables: TreeTables, work: TreeWorkspace, streams: Array, top: int) -> None:
    """Move one block on from a node. A child that already holds a full block must first move its own on."""
    work.stack[0] = top
    depth = 1
    while depth:
        index = work.stack[depth - 1]
        node: SamplingNode = tables.nodes[index]
        if not node.is_leaf and max(work.filled[node.yes], work.filled[node.no]) >= BLOCK:
            work.stack[depth] = node.yes if work.filled[node.yes] >= BLOCK else node.no
            depth += 1
        else:
            _move_on(tables, work, streams, index)
            depth -= 1


@inlined
def _move_on(tables: TreeTables, work: TreeWorkspace, streams: Array, index: int) -> None:
    """Take the last block from a node's buffer, and count it or divide it."""
    node: SamplingNode = tables.nodes[index]
    end = work.filled[index]
    start = max(0, end - BLOCK)
    keys = work.buffers[index][start:end]
    work.filled[index] = start
    if node.needs_cells:
        _find_cells(tables, work, streams, node, keys)
    if node.is_leaf:
        _count_block(tables, work, streams, tables.groups[node.group], keys, work.cells)
    else:
        fill_coarse(work.uniforms, streams[node.stream], keys)
        _compare(work, node.slot, node.needs_cells, work.cells, len(keys), work.passed)
        if has_wide_vectors():
            _send_by_eights(work, node, keys)
        else:
            _send_to_children(work, node, keys)


@inlined
def _find_cells(tables: TreeTables, work: TreeWorkspace, streams: Array, node: SamplingNode, keys: Array) -> None:
    cells = work.cells
    uniforms = work.uniforms
    cells[:] = 0
    for number in tables.numbers[node.first_number : node.end_number]:
        fill_coarse(uniforms, streams[number.stream], keys)
        stride = number.stride
        for limit in tables.band_cutoffs[number.first_cutoff : number.end_cutoff]:
            for person in range(len(keys)):
                cells[person] += stride if uniforms[person] > limit else np.int32(0)


@inlined
def _compare(work: TreeWorkspace, slot: int, by_cell: bool, cells: Array, size: int, bits: Array) -> None:
    """Set a bit for each person whose number passes the slot's cutoff. Bits past the last person mean nothing."""
    if by_cell:
        limits = work.cutoffs[slot:]
        for person in range(size):
            work.exceeds[person] = work.uniforms[person] > limits[np.uint32(cells[person])]
        _pack(work.exceeds, np.int32(0), size, bits)
    else:
        _pack(work.uniforms, work.cutoffs[slot], size, bits)


@inlined
def _pack(numbers: Array, limit: np.int32, size: int, bits: Array) -> None:
    for word in range(_words(size)):
        bits[word] = at_most(numbers, word * 64, limit)


@inlined
def _words(people: int) -> int:
    return (people + 63) // 64


@inlined
def _everyone(size: int, word: int) -> np.uint64:
    """The bits of one word that stand for people, in a block of this size."""
    left = size - word * 64
    return ~np.uint64(0) if left >= 64 else (_ONE << np.uint64(max(left, 0))) - _ONE


@inlined
def _send_by_eights(work: TreeWorkspace, node: SamplingNode, keys: Array) -> None:
    """It reads and writes up to eight keys past the last, for which the buffers have room."""
    yes, no = work.buffers[node.yes], work.buffers[node.no]
    to_yes, to_no = work.filled[node.yes], work.filled[node.no]
    for word in range(_words(len(keys))):
        present = _everyone(len(keys), word)
        passed, failed = work.passed[word] & present, ~work.passed[word] & present
        for shift in range(0, min(64, len(keys) - 64 * word), 8):
            to_yes += pick_eight(keys, 64 * word + shift, passed >> np.uint64(shift), yes, to_yes)
            to_no += pick_eight(keys, 64 * word + shift, failed >> np.uint64(shift), no, to_no)
    work.filled[node.yes], work.filled[node.no] = to_yes, to_no


@inlined
def _send_to_children(work: TreeWorkspace, node: SamplingNode, keys: Array) -> None:
    """Pick out the people of the rarer branch, filling each hole from the front, and copy the rest in one go."""
    mostly_yes = work.cutoffs[node.slot] >= _EVEN_CHANCE
    many = node.yes if mostly_yes else node.no
    few = node.no if mostly_yes else node.yes
    picked = work.buffers[few][work.filled[few] :]
    taken = np.uint64(0)
    for word in range(_words(len(keys))):
        bits = (~work.passed[word] if mostly_yes else work.passed[word]) & _everyone(len(keys), word)
        while bits:
            at = np.uint64(word * 64) + lowest_bit(bits)
            key = keys[at]
            keys[at] = keys[taken]
            picked[taken] = key
            taken += _ONE
            bits &= bits - _ONE
    rest = keys[np.int64(taken) :]
    kept = work.buffers[many][work.filled[many] :]
    for person in range(len(rest)):
        kept[person] = rest[person]
    work.filled[few] += np.int64(taken)
    work.filled[many] += len(rest)


@kernel
def _count_block(
    tables: TreeTables, work: TreeWorkspace, streams: Array, group: GroupRows, keys: Array, cells: Array
) -> None:
    """Take one block of a group through all its trees."""
    _make_comparisons(tables.comparisons[group.first_comparison : group.end_comparison], work, streams, keys, cells)
    _split_masks(tables.splits[group.first_split : group.end_split], work, len(keys))
    for row in tables.counts[group.first_count : group.end_count]:
        _count_mask(row, work, len(keys), cells)


@inlined
def _make_comparisons(comparisons: Array, work: TreeWorkspace, streams: Array, keys: Array, cells: Array) -> None:
    for index in range(len(comparisons)):
        comparison = comparisons[index]
        if index == 0 or comparison.stream != comparisons[index - 1].stream:
            fill_coarse(work.uniforms, streams[comparison.stream], keys)
        _compare(work, comparison.slot, comparison.by_cell, cells, len(keys), work.passed[index * WORDS :])


@inlined
def _split_masks(splits: Array, work: TreeWorkspace, size: int) -> None:
    for word in range(WORDS):
        work.masks[word] = _everyone(size, word)
    for index in range(len(splits)):
        split = splits[index]
        divide_bits(work.masks, split.mask * WORDS, work.passed, split.comparison * WORDS, _passed_mask(index) * WORDS)


@inlined
def _count_mask(row: MaskCount, work: TreeWorkspace, size: int, cells: Array) -> None:
    first_word = row.mask * WORDS
    counter = row.counter
    if row.by_cell:
        for person in range(size):
            bit = work.masks[first_word + (person >> 6)] >> np.uint64(person & 63) & _ONE
            work.counters[counter + cells[person]] += np.int64(bit)
    else:
        work.counters[counter] += count_bits(work.masks, first_word)
