"""Many transitions in the making, changed together by array operations."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from qnbounds._methods.markov.general.plan import Column
from qnbounds._support.arrays import Bools, Floats, Ints, expand

Step = Callable[["Batch"], "Batch"]


@dataclass(frozen=True, eq=False)
class Batch:
    """Row k leaves the state ``sources[k]`` at ``rates[k]``, with new values in ``changed``."""

    states: Mapping[Column, Ints]
    sources: Ints
    rates: Floats
    changed: dict[Column, Ints] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, column: Column) -> Ints:
        if column in self.changed:
            return self.changed[column]
        return self.states[column][self.sources].astype(np.int64)

    def having(self, column: Column, values: Ints) -> "Batch":
        return Batch(self.states, self.sources, self.rates, self.changed | {column: values})

    def plus(self, column: Column, change: int) -> "Batch":
        return self.having(column, self[column] + change)

    def times(self, factors: ArrayLike) -> "Batch":
        return replace(self, rates=self.rates * np.asarray(factors))

    def where(self, mask: Bools) -> "Batch":
        return self if mask.all() else self._rows(np.flatnonzero(mask))

    def jump(self, column: Column, matrix: Floats) -> "Batch":
        """Split each row by the value to which a matrix of rates takes a column."""
        before, after = np.nonzero(matrix)
        widths, values = np.bincount(before, minlength=len(matrix)), self[column]
        rows, steps = expand(widths[values])
        entries = (widths.cumsum() - widths)[values[rows]] + steps
        return self._rows(rows).having(column, after[entries]).times(matrix[before, after][entries])

    def switch(self, cases: Ints | Bools, steps: Mapping[int, Step]) -> "Batch":
        """Apply to each row the step for its case. Rows of other cases stay as they are."""
        return self.joined(
            steps[case](self.where(cases == case)) if case in steps else self.where(cases == case)
            for case in (np.flatnonzero(np.bincount(cases + 1)) - 1).tolist()
        )

    def joined(self, batches: Iterable["Batch"]) -> "Batch":
        """Return the rows of all these batches, or this one if there are none."""
        parts = list(batches) or [self]
        if len(parts) == 1:
            return parts[0]
        columns = dict.fromkeys(column for part in parts for column in part.changed)
        return Batch(
            self.states,
            np.concatenate([part.sources for part in parts]),
            np.concatenate([part.rates for part in parts]),
            {column: np.concatenate([part[column] for part in parts]) for column in columns},
        )

    def _rows(self, rows: Ints) -> "Batch":
        changed = {column: values[rows] for column, values in self.changed.items()}
        return Batch(self.states, self.sources[rows], self.rates[rows], changed)


class Index:
    """Finds states by a key that is linear in their columns, and differs between any two."""

    def __init__(self, states: Batch) -> None:
        self._states = states.states
        for weights in _weights([int(values.max()) + 1 for values in self._states.values()]):
            self._weights = dict(zip(self._states, weights, strict=True))
            self._keys = np.zeros(len(states), dtype=np.int64)
            for column, weight in self._weights.items():
                self._keys += states[column] * weight
            self._order = np.argsort(self._keys, kind="stable")
            self._sorted = self._keys[self._order]
            if np.diff(self._sorted).all():
                break

    def targets(self, batch: Batch) -> Ints:
        """Return the state that each row has become."""
        keys = self._keys[batch.sources]
        for column, values in batch.changed.items():
            keys += (values - self._states[column][batch.sources]) * self._weights[column]
        places = np.minimum(np.searchsorted(self._sorted, keys), len(self._sorted) - 1)
        if not np.array_equal(self._sorted[places], keys):
            raise AssertionError("a transition leads out of the listed states")
        return self._order[places]


def _weights(radices: list[int]) -> Iterator[list[int]]:
    """Yield place values if they fit, as sorted keys are found fastest; then random weights."""
    if math.prod(radices) < 2**62:
        yield [math.prod(radices[k + 1 :]) for k in range(len(radices))]
    rng = np.random.default_rng(0)
    while True:
        yield rng.integers(2**63, size=len(radices)).tolist()
