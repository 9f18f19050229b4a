"""Sets of population vectors, ordered by their totals so that a layer is a slice."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from qnbounds._support.arrays import Ints, expand

State = TypeVar("State")


class Box:
    """The vectors 0 <= n <= ``jobs``.

    ``points[i]`` is a vector, ``starts[t]`` the first one of total t, and ``below[r, i]`` the
    position of ``points[i]`` less one job of class r, or ``size`` if it has none. The position of
    ``jobs - points[i]`` is ``size - 1 - i``.
    """

    def __init__(self, jobs: Ints) -> None:
        shape = tuple((jobs + 1).tolist())
        self.size = math.prod(shape)
        self.depth = int(jobs.sum())
        points = np.indices(shape).reshape(len(shape), self.size).T
        order = np.argsort(points.sum(axis=1), kind="stable")
        self.points: Ints = points[order]
        self.totals: Ints = self.points.sum(axis=1)
        self.starts: list[int] = np.searchsorted(self.totals, np.arange(self.depth + 2)).tolist()
        position = np.argsort(order)
        strides = np.array([math.prod(shape[r + 1 :]) for r in range(len(shape))], dtype=np.int64)
        self.below: Ints = np.where(
            self.points.T > 0, position[order - strides[:, None]], self.size
        )

    def layers(self, first: int, last: int) -> slice:
        """Return the positions of the vectors with totals from ``first`` to ``last``."""
        return slice(self.starts[max(first, 0)], self.starts[min(last, self.depth) + 1])


def box_size(jobs: Ints) -> int:
    return math.prod((jobs + 1).tolist())


class Simplex:
    """The vectors of ``length`` counts whose total is at most ``depth``.

    ``above[i, r]`` is the position of ``points[i]`` with one more in place r.
    """

    def __init__(self, length: int, depth: int) -> None:
        self._length = length
        # Running sums s_1 <= ... <= s_length are ranked by the combinatorial number system.
        sums = np.array([[depth]], dtype=np.int64)
        for _ in range(length):
            owner, smaller = expand(sums[:, 0] + 1)
            sums = np.column_stack([smaller, sums[owner]])
        sums = sums[:, :-1]
        self.points: Ints = np.diff(sums, axis=1, prepend=0)
        steps = np.empty_like(sums)
        binomials = np.ones(depth + 1, dtype=np.int64)
        for place in range(length):
            steps[:, place] = binomials[sums[:, place]]
            binomials = np.cumsum(binomials)
        self.above: Ints = np.arange(len(sums))[:, None] + steps[:, ::-1].cumsum(axis=1)[:, ::-1]

    def count(self, depth: int) -> int:
        """Return how many vectors have a total of at most ``depth``."""
        return simplex_size(self._length, depth)


def simplex_size(length: int, depth: int) -> int:
    return math.comb(depth + length, length) if depth >= 0 else 0


def leave_one_out(
    start: State, parts: Sequence[int], add: Callable[[State, int], State]
) -> Iterator[tuple[int, State]]:
    """Yield each part with the state that holds all other parts, in n log n additions."""
    if len(parts) <= 1:
        yield from ((part, start) for part in parts)
        return
    halves = parts[: len(parts) // 2], parts[len(parts) // 2 :]
    for kept, added in (halves, halves[::-1]):
        state = start
        for part in added:
            state = add(state, part)
        yield from leave_one_out(state, kept, add)
