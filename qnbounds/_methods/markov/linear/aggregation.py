"""Merging neighbouring states, to give multigrid its coarser chains."""

from dataclasses import dataclass

import numpy as np

from qnbounds._support.arrays import Ints


@dataclass(frozen=True, eq=False)
class Layout:
    """State k has the counts ``coordinates[placement[k]]`` and the phase vector ``phase[k]``."""

    coordinates: Ints
    placement: Ints
    phase: Ints


def coarsen(layout: Layout) -> tuple[Ints, Layout]:
    """Return the group of each state, and the layout of the groups, which are fewer.

    Counts are halved. An empty queue behaves unlike a short one, so 0 stays alone if that still
    merges enough. Phases change slowly in bursty service, so they are merged last.
    """
    for coordinates in ((layout.coordinates + 1) // 2, layout.coordinates // 2):
        groups, coarse = _merge(Layout(coordinates, layout.placement, layout.phase))
        if 3 * len(coarse.phase) <= 2 * len(groups):
            return groups, coarse
    while len(coarse.phase) > max(len(groups) / 3, 1):
        merged, coarse = _merge(
            Layout(coarse.coordinates // 2, coarse.placement, coarse.phase // 2)
        )
        groups = merged[groups]
    return groups, coarse


def _merge(layout: Layout) -> tuple[Ints, Layout]:
    """Merge the states that agree in counts and phases, keeping their order."""
    # A clash of hashes would only merge two more placements.
    salt = np.random.default_rng(0).integers(2**62, size=layout.coordinates.shape[1])
    _, first, label = np.unique(layout.coordinates @ salt, return_index=True, return_inverse=True)
    first, label = np.sort(first), np.argsort(np.argsort(first))[label]
    width = int(layout.phase.max()) + 1
    keys = label[layout.placement] * width + layout.phase
    is_used = np.bincount(keys) > 0
    placement, phase = np.divmod(np.flatnonzero(is_used), width)
    return (is_used.cumsum() - 1)[keys], Layout(layout.coordinates[first], placement, phase)
