"""An order of elimination for a sum of dense blocks, each on some of the rows.

It is the minimum degree rule on the blocks, followed by merging a front into its parent wherever
that saves time.
"""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Ints

# What passing one entry to a parent, and the Python of one front, cost in units of arithmetic.
_FLOPS_PER_ENTRY = 150
_FLOPS_PER_FRONT = 6e6
# The same for one term of a sparse product, and for moving one entry into or out of it.
_FLOPS_PER_TERM, _FLOPS_PER_COPY = 16, 120


class Load(NamedTuple):
    """The columns of some blocks E U, and the non-zeros of their E."""

    rank: int = 0
    terms: int = 0

    def plus(self, other: "Load") -> "Load":
        return Load(self.rank + other.rank, self.terms + other.terms)

    def flops(self, height: int) -> tuple[float, float]:
        """Return the work of adding them to a front by a dense product, and by a sparse one."""
        copies = self.rank + height / 2
        by_terms = (_FLOPS_PER_TERM * self.terms + _FLOPS_PER_COPY * copies) * height
        return self.rank * height**2, by_terms


@dataclass(eq=False)
class _Node:
    """A front: the rows that it eliminates, how many stay, and its own blocks."""

    pivots: list[Ints]
    size: int
    width: int
    load: Load
    children: list["_Node"] = field(default_factory=list)


def front_flops(size: int, width: int, load: Load) -> float:
    """Return the work of forming a front, and eliminating it."""
    height = size + width
    arithmetic = min(load.flops(height)) + size * (size**2 / 3 + height * width)
    return arithmetic + _FLOPS_PER_ENTRY * (width**2 + height**2 / 4) + _FLOPS_PER_FRONT


def fronts_of_rows(pattern: sparse.csr_array, loads: Sequence[Load]) -> Ints:
    """Return the number of each row's front. ``pattern`` has a column for each block."""
    front_of = np.zeros(pattern.shape[0], dtype=np.int64)
    waiting, number = _minimum_degree(pattern, loads), 0
    while waiting:  # parents first, so the numbers count down
        node = waiting.pop()
        front_of[np.concatenate(node.pivots)] = number
        number -= 1
        waiting += node.children
    return front_of - number


def _minimum_degree(pattern: sparse.csr_array, loads: Sequence[Load]) -> list[_Node]:
    count = pattern.shape[0]
    by_block = pattern.tocsc()
    rows_of = dict(enumerate(np.split(by_block.indices.astype(np.int64), by_block.indptr[1:-1])))
    masks = {block: _mask(rows, count) for block, rows in rows_of.items()}
    merged_into = np.arange(pattern.shape[1])
    holders = np.diff(pattern.indptr)
    nodes: dict[int, _Node] = {}
    # Rows in the same blocks have the same sum of random weights, and one stands for them all.
    weights = np.random.default_rng(0).random(pattern.shape[1])
    heap = [(0, int(row)) for row in np.unique(pattern @ weights, return_index=True)[1]]
    heap.sort()
    while heap:
        _, row = heapq.heappop(heap)
        if not holders[row]:
            continue
        own = pattern.indices[pattern.indptr[row] : pattern.indptr[row + 1]]
        blocks = list(set(merged_into[own].tolist()))
        union = 0
        for block in blocks:
            union |= masks[block]
        if heap and union.bit_count() > heap[0][0]:  # degrees are brought up to date only here
            heapq.heappush(heap, (union.bit_count(), row))
            continue
        rows, times = np.unique(np.concatenate([rows_of[b] for b in blocks]), return_counts=True)
        holders[rows] -= times
        pivots, rest = rows[holders[rows] == 0], rows[holders[rows] > 0]
        holders[rest] += 1
        load = reduce(Load.plus, (loads[b] for b in blocks if b not in nodes), Load())
        node = _Node([pivots], len(pivots), len(rest), load)
        for child in [nodes.pop(block) for block in blocks if block in nodes]:
            _adopt(node, child)
        merged_into[np.isin(merged_into, blocks)] = kept = blocks[0]
        nodes[kept], rows_of[kept], masks[kept] = node, rest, _mask(rest, count)
    return list(nodes.values())


def _adopt(parent: _Node, child: _Node) -> None:
    size, load = parent.size + child.size, parent.load.plus(child.load)
    apart = sum(front_flops(node.size, node.width, node.load) for node in (parent, child))
    if front_flops(size, parent.width, load) < apart:
        parent.size, parent.load = size, load
        parent.pivots += child.pivots
        parent.children += child.children
    else:
        parent.children.append(child)


def _mask(rows: Ints, count: int) -> int:
    bits = np.zeros(count, dtype=bool)
    bits[rows] = True
    return int.from_bytes(np.packbits(bits).tobytes())
