"""Array types, and small array routines that several parts use."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

EPSILON = 2.0**-52


def read_only(array: Floats) -> Floats:
    """Return a copy that cannot be written to."""
    copy = np.array(array, dtype=float)
    copy.flags.writeable = False
    return copy


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """Return every pair (k, r) with r < counts[k], as two arrays."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def first_largest(values: Floats) -> int:
    """Return the position of the largest positive value; a near tie goes to the first.

    A stored proof needs the same choice on a machine that rounds differently.
    """
    return int(np.argmax(values >= values.max() * (1 - 1e-9)))


def stationary_law(rates: Floats) -> Floats:
    """Return the stationary law of an irreducible chain from its off-diagonal rates.

    The elimination of Grassmann, Taksar and Heyman never subtracts, so every entry has a small
    relative error even when the rates span many decades.
    """
    reduced = np.array(rates, dtype=float)
    size = len(reduced)
    for k in range(size - 1, 0, -1):
        reduced[:k, k] /= reduced[k, :k].sum()
        feeders = np.flatnonzero(reduced[:k, k])
        reduced[feeders, :k] += np.outer(reduced[feeders, k], reduced[k, :k])
    law = np.ones(size)
    for k in range(1, size):
        law[k] = law[:k] @ reduced[:k, k]
    return law / float(law.sum())


def time_until_exit(changes: Floats, exits: Floats) -> Floats:
    """Return the mean time in each state before an exit, from each state: an M-matrix's inverse.

    ``changes`` holds the rates between states, and its diagonal is ignored. The work goes by
    halves and never subtracts, so exits may be any number of times rarer than changes.
    """
    if len(exits) == 1:
        return 1 / exits[:, None]
    half = len(exits) // 2
    out, back = changes[:half, half:], changes[half:, :half]
    first = time_until_exit(changes[:half, :half], exits[:half] + out.sum(axis=1))
    crossing, returning = first @ out, back @ first
    second = time_until_exit(
        changes[half:, half:] + back @ crossing, exits[half:] + returning @ exits[:half]
    )
    across = crossing @ second
    return np.block([[first + across @ returning, across], [second @ returning, second]])
