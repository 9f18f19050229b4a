"""A table of states that grows a column at a time, in full or as a weighted sample."""

import numpy as np
from numpy.typing import ArrayLike

from qnbounds._methods.markov.clock import NO_DEADLINE, require_time
from qnbounds._methods.markov.general.plan import Column
from qnbounds._methods.markov.size import COUNTLESS, MAX_COUNTS, MAX_STATES, require_within
from qnbounds._support.arrays import Floats, Ints, expand
from qnbounds._support.deadline import Deadline

_SAMPLED_ROWS = 4000


class Table:
    """Starts as one row with no columns. Older columns are copied only when they are read."""

    def __init__(self, deadline: Deadline) -> None:
        self.deadline = deadline
        self.columns: list[Column] = []
        self._parents: list[Ints] = []
        self._values: dict[Column, tuple[int, Ints]] = {}

    def __len__(self) -> int:
        return len(self._parents[-1]) if self._parents else 1

    def __getitem__(self, column: Column) -> Ints:
        age, values = self._values[column]
        for parents in self._parents[age:]:
            values = values[parents]
        self[column] = values
        return values

    def __setitem__(self, column: Column, values: Ints) -> None:
        """Keep working values, which follow the rows but are no part of a state."""
        self._values[column] = len(self._parents), values

    def extend(self, column: Column, low: ArrayLike, high: ArrayLike) -> None:
        """Replace each row by one for each value of a new column from ``low`` to ``high``."""
        require_time(self.deadline)
        least = np.broadcast_to(low, len(self))
        choices = np.maximum(np.subtract(high, least, dtype=float) + 1, 0)
        if (choices == 1).all():
            self[column] = least.astype(np.int64)
        else:
            parents, steps = self._children(choices)
            self._parents.append(parents)
            self[column] = least[parents].astype(np.int64) + steps
        self.columns.append(column)

    def finished(self, *working: Column) -> dict[Column, Ints]:
        """Return the columns, each in the smallest type that holds it."""
        rows, age, columns = np.arange(len(self)), len(self._parents), {}
        for column in sorted((*self.columns, *working), key=lambda c: -self._values[c][0]):
            require_time(self.deadline)
            made, values = self._values[column]
            for parents in reversed(self._parents[made:age]):
                rows = parents[rows]
            age = made
            columns[column] = values.astype(np.min_scalar_type(-1 - values.max()))[rows]
        return {column: columns[column] for column in (*self.columns, *working)}

    def _children(self, choices: Floats) -> tuple[Ints, Ints]:
        require_within(choices.sum(), "states", MAX_STATES)
        stored = choices.sum() + sum(map(len, self._parents))
        require_within(stored, "queue lengths to store", MAX_COUNTS)
        return expand(choices.astype(np.int64))


class Sample(Table):
    """Row k stands for ``weights[k]`` rows of the full table. A small table is kept whole."""

    def __init__(self) -> None:
        super().__init__(NO_DEADLINE)
        self.weights = np.ones(1)
        self.is_whole = True
        self._rng = np.random.default_rng(0)

    def _children(self, choices: Floats) -> tuple[Ints, Ints]:
        if choices.sum() <= _SAMPLED_ROWS:
            parents, steps = super()._children(choices)
            self.weights = self.weights[parents]
            return parents, steps
        ends = (self.weights * choices).cumsum()
        if ends[-1] >= COUNTLESS:
            require_within(ends[-1], "states", MAX_STATES)
        share = ends[-1] / _SAMPLED_ROWS
        marks = (np.arange(_SAMPLED_ROWS) + self._rng.random(_SAMPLED_ROWS)) * share
        parents = np.searchsorted(ends, marks)
        steps = np.minimum((ends[parents] - marks) / self.weights[parents], choices[parents] - 1)
        self.weights, self.is_whole = np.full(_SAMPLED_ROWS, share), False
        return parents, steps.astype(np.int64)
