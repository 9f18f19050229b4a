"""Assembling a ``Program`` from whole arrays of terms."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qnbounds._support.arrays import EPSILON, Bools, Floats, Ints
from qnbounds.formulations.program import Block, Objective, Program


class Terms(NamedTuple):
    """Terms ``values * x[columns]``, each in the row that its ``keys`` label.

    All parts broadcast against each other. ``magnitudes`` is needed only where a value came from
    a subtraction that rounds: it bounds the operands.
    """

    keys: Sequence[ArrayLike]
    columns: ArrayLike
    values: ArrayLike
    magnitudes: ArrayLike | None = None


def label(keys: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Return the distinct tuples of ``keys`` in order, and the rank of each given tuple."""
    code = np.zeros(len(keys[0]), dtype=np.int64)
    codes = 1
    for key in keys:
        least = int(key.min(initial=0))
        span = int(key.max(initial=0)) - least + 1
        if codes * span >= 2**62:  # ranks in place of values keep the code from overflowing
            code, key = (np.unique(part, return_inverse=True)[1] for part in (code, key))
            codes, span, least = len(code), len(key), 0
        code = code * span + (key - least)
        codes *= span
    _, first, rank = np.unique(code, return_index=True, return_inverse=True)
    return np.stack([key[first] for key in keys], axis=1), rank


class ProgramBuilder:
    """Collects variable tables and row families."""

    def __init__(self) -> None:
        self.columns = 0
        self.rows = 0
        self._tables: list[Block] = []
        self._families: list[Block] = []
        self._group_of: list[Ints] = []
        self._group_is_full: list[bool] = []
        self._entries: list[tuple[Ints, Ints, Floats, Floats]] = []
        self._rhs: list[Floats] = []
        self._is_inequality: list[Bools] = []

    def add_table(
        self,
        name: str,
        description: str,
        index: Mapping[str, Ints],
        *,
        grouped_by: Sequence[str],
        full: bool = True,
    ) -> Ints:
        """Add one variable per index tuple, and return their columns.

        The variables that agree on ``grouped_by`` must truly sum to 1, or to at most 1 if not
        ``full``. The certificate relies on that; no row is added for it.
        """
        labels = np.stack(list(index.values()), axis=1).astype(np.int64)
        columns = self.columns + np.arange(len(labels))
        if len(labels):
            groups, group_of = label([index[key] for key in grouped_by] or [0 * columns])
            self._group_of.append(group_of + len(self._group_is_full))
            self._group_is_full += [full] * len(groups)
            self._tables.append(Block(name, description, tuple(index), labels, self.columns))
            self.columns += len(labels)
        return columns

    def add_rows(
        self,
        name: str,
        description: str,
        index_names: Sequence[str],
        terms: Sequence[Terms],
        *,
        at_most: bool = False,
        rhs: float = 0.0,
    ) -> None:
        """Add one row per distinct key: its terms sum to ``rhs``, or to at most that."""
        parts = [_flatten(part) for part in terms]
        if not any(len(part[0]) for part in parts):
            return
        columns, values, magnitudes, *keys = map(np.concatenate, zip(*parts, strict=True))
        index, rows = label([key.astype(np.int64, copy=False) for key in keys])
        self._families.append(Block(name, description, tuple(index_names), index, self.rows))
        self._entries.append((rows + self.rows, columns, values, magnitudes))
        self._rhs.append(np.full(len(index), rhs))
        self._is_inequality.append(np.full(len(index), at_most))
        self.rows += len(index)

    def build(self, objective: Callable[[Any], Objective], recipe: Mapping[str, Any]) -> Program:
        """Return the program, with each row scaled and the rows that say 0 = 0 left out."""
        rows, columns, values, magnitudes = map(np.concatenate, zip(*self._entries, strict=True))
        places = rows.astype(np.int32), columns.astype(np.int32)
        shape = self.rows, self.columns
        matrix = sparse.csr_array((values, places), shape=shape)
        magnitude = sparse.csr_array((magnitudes, places), shape=shape)
        # Each addition into an entry can round, beyond the few that the certificate allows for.
        additions = sparse.csr_array((np.ones(len(rows)), places), shape=shape)
        magnitude.data *= np.maximum(additions.data / 16, 1)
        # What is left of an exact cancellation is within the allowance, and would mislead solvers.
        matrix.data[np.abs(matrix.data) <= 4 * EPSILON * magnitude.data] = 0
        matrix.eliminate_zeros()
        kept = np.diff(matrix.indptr) > 0
        matrix, magnitude = matrix[kept], magnitude[kept]
        scale = _row_scale(matrix)
        matrix.data *= np.repeat(scale, np.diff(matrix.indptr))
        magnitude.data *= np.repeat(scale, np.diff(magnitude.indptr))
        return Program(
            matrix=matrix,
            magnitude=magnitude,
            rhs=np.concatenate(self._rhs)[kept] * scale,
            is_inequality=np.concatenate(self._is_inequality)[kept],
            row_scale=scale,
            group_of=np.concatenate(self._group_of),
            group_is_full=np.array(self._group_is_full),
            tables=tuple(self._tables),
            families=keep_rows(self._families, kept),
            objective=objective,
            recipe=recipe,
        )


def _flatten(terms: Terms) -> list[Any]:
    """Return columns, values, magnitudes and keys as flat arrays, without the zero terms."""
    values = np.asarray(terms.values, dtype=float)
    magnitudes = np.abs(values) if terms.magnitudes is None else terms.magnitudes
    parts = np.broadcast_arrays(np.atleast_1d(terms.columns), values, magnitudes, *terms.keys)
    present = parts[2] != 0
    return [part[present] for part in parts]


def _row_scale(matrix: sparse.csr_array) -> Floats:
    """Return the powers of two that bring each row's largest entry into (1/2, 1]."""
    largest = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    scale: Floats = np.exp2(-np.ceil(np.log2(largest)))
    return scale


def keep_rows(families: Sequence[Block], kept: Bools) -> tuple[Block, ...]:
    remaining = []
    start = 0
    for family in families:
        index = family.index[kept[family.span]]
        if len(index):
            remaining.append(
                Block(family.name, family.description, family.index_names, index, start)
            )
            start += len(index)
    return tuple(remaining)
