"""An order of elimination for a sum of dense blocks, each on some of the rows.

It is the minimum degree rule on the blocks, followed by merging a front into its parent wherever
that saves time.
"""

import heapq
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import Ints

# What passing one entry to a parent, and the Python of one front, cost in units of arithmetic.
_FLOPS_PER_ENTRY = 150
_FLOPS_PER_FRONT = 6e6


@dataclass(eq=False)
class _Node:
    """A front: the rows that it eliminates, how many stay, and the rank of its own blocks."""

    pivots: list[Ints]
    size: int
    width: int
    rank: int
    children: list["_Node"] = field(default_factory=list)


def front_flops(size: float, width: float, rank: float) -> float:
    """Return the work of forming a front from blocks of a total ``rank``, and eliminating it."""
    height = size + width
    arithmetic = rank * height**2 + size * (size**2 / 3 + height * width)
    return arithmetic + _FLOPS_PER_ENTRY * (width**2 + height**2 / 4) + _FLOPS_PER_FRONT


def fronts_of_rows(pattern: sparse.csr_array, ranks: Ints) -> Ints:
    """Return the number of each row's front. ``pattern`` has a column for each block."""
    front_of = np.zeros(pattern.shape[0], dtype=np.int64)
    waiting, number = _minimum_degree(pattern, ranks), 0
    while waiting:  # parents first, so the numbers count down
        node = waiting.pop()
        front_of[np.concatenate(node.pivots)] = number
        number -= 1
        waiting += node.children
    return front_of - number


def _minimum_degree(pattern: sparse.csr_array, ranks: Ints) -> list[_Node]:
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
        node = _Node(
            [pivots], len(pivots), len(rest), sum(ranks[b] for b in blocks if b not in nodes)
        )
        for child in [nodes.pop(block) for block in blocks if block in nodes]:
            _adopt(node, child)
        merged_into[np.isin(merged_into, blocks)] = kept = blocks[0]
        nodes[kept], rows_of[kept], masks[kept] = node, rest, _mask(rest, count)
    return list(nodes.values())


def _adopt(parent: _Node, child: _Node) -> None:
    size, rank = parent.size + child.size, parent.rank + child.rank
    apart = sum(front_flops(node.size, node.width, node.rank) for node in (parent, child))
    if front_flops(size, parent.width, rank) < apart:
        parent.size, parent.rank = size, rank
        parent.pivots += child.pivots
        parent.children += child.children
    else:
        parent.children.append(child)


def _mask(rows: Ints, count: int) -> int:
    bits = np.zeros(count, dtype=bool)
    bits[rows] = True
    return int.from_bytes(np.packbits(bits).tobytes())
