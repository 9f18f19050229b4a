"""A conic program, and its standard form: min c'x with A x = b and G x - h in the cones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from qnbounds._support.arrays import EPSILON, Floats, Ints
from qnbounds.solvers.certificate import ROUNDINGS_PER_COEFFICIENT, least_value
from qnbounds.solvers.conic.cones import Cones
from qnbounds.solvers.interface import LinearProgram

# A saved proof allows for more rounding than a certificate needs.
_CAUTION = 8
_LIKELY_LOOSE_TOTAL = 1e6


class Matrices(Protocol):
    """Positive semidefinite matrices of one ``size``, which are linear in the columns.

    The rows of ``entries`` give the lower triangle of each in turn, as ``np.tril_indices`` does.
    """

    @property
    def size(self) -> int: ...
    @property
    def entries(self) -> sparse.csr_array: ...
    @property
    def magnitude(self) -> sparse.csr_array: ...


@dataclass(frozen=True, eq=False)
class ConicAttempt:
    """What a conic solver claims. None of it is trusted.

    ``multipliers`` are those of the linear rows, with the sign rule of ``certify``. ``factors``
    holds, for each batch of matrices, the lower triangles of the V for which V V' is the
    multiplier. ``bound`` is about what they prove; the optimum is likely within ``error`` of it.
    """

    status: str
    bound: float
    error: float
    point: Floats
    multipliers: Floats
    factors: tuple[Floats, ...]


class StandardForm:
    """The first rows of G say x >= 0. Then come the "<=" rows, and then the matrices.

    ``cell_of`` numbers the sets of columns that share a mass. Most cones lie within one of them.
    """

    def __init__(self, linear: LinearProgram, matrices: Sequence[Matrices]) -> None:
        self.linear, self._matrices = linear, matrices
        self.columns = columns = linear.matrix.shape[1]
        is_inequality = linear.is_inequality
        self.A, self.b = linear.matrix[~is_inequality], linear.rhs[~is_inequality]
        parts = [sparse.eye_array(columns, format="csr"), -linear.matrix[is_inequality]]
        counts: dict[int, int] = {}
        for batch in sorted(matrices, key=lambda batch: batch.size):
            counts[batch.size] = counts.get(batch.size, 0) + count_of(batch)
            parts.append(batch.entries)
        self.cones = Cones(
            columns + int(is_inequality.sum()), {k: n for k, n in counts.items() if n}
        )
        weights = [np.tile(batch.weights, batch.count) for batch in self.cones.batches]
        self.G = sparse.csr_array(sparse.vstack(parts, format="csr"))
        self.G.sum_duplicates()
        self.G.data *= np.repeat(
            np.concatenate([np.ones(self.cones.lines), *weights]), np.diff(self.G.indptr)
        )
        self.h = np.zeros(self.cones.length)
        self.h[columns : self.cones.lines] = -linear.rhs[is_inequality]
        boxes = getattr(linear, "boxes", None)
        self.mass_of: Ints = np.arange(columns) if boxes is None else boxes.mass_of
        self.ratio: Floats = np.ones(columns) if boxes is None else boxes.ratio
        self.cell_of: Ints = np.unique(self.mass_of, return_inverse=True)[1]
        ordered = sorted(matrices, key=lambda batch: batch.size)
        magnitudes = [linear.magnitude, *(batch.magnitude for batch in ordered)]
        self._magnitude = sparse.csr_array(sparse.vstack(magnitudes, format="csr"))
        terms = np.bincount(self._magnitude.indices, minlength=columns)
        self._roundings = _CAUTION * EPSILON * (terms + ROUNDINGS_PER_COEFFICIENT)

    def allowance(self, y: Floats, z: Floats) -> Floats:
        """Forecast by how much a certificate lowers each reduced cost for rounding."""
        sizes = np.concatenate([self.multipliers(y, z), z[self.cones.lines :]])
        allowance: Floats = self._roundings * (np.abs(sizes) @ self._magnitude)
        return allowance

    def bound(self, reduced: Floats, y: Floats, z: Floats) -> float:
        """Forecast the certificate of some multipliers, from their lowered reduced costs."""
        constants = np.array([self.b @ y, self.h @ z])
        return least_value(self.linear, reduced, constants, _LIKELY_LOOSE_TOTAL)

    def multipliers(self, y: Floats, z: Floats) -> Floats:
        """Return the multipliers of the linear program's rows."""
        multipliers = np.empty(len(self.linear.rhs))
        multipliers[~self.linear.is_inequality] = y
        multipliers[self.linear.is_inequality] = -z[self.columns : self.cones.lines]
        return multipliers

    def factors(self, z: Floats) -> tuple[Floats, ...]:
        """Return the triangular factors of the matrices' multipliers, in the program's batches."""
        left = {}
        for batch in self.cones.batches:
            left[batch.size] = _triangular_roots(batch.unpack(z))[:, batch.row, batch.column]
        factors = []
        for given in self._matrices:
            rest = left.get(given.size, np.empty((0, given.size * (given.size + 1) // 2)))
            factors.append(rest[: count_of(given)])
            left[given.size] = rest[count_of(given) :]
        return tuple(factors)


def count_of(batch: Matrices) -> int:
    """Return the number of matrices in a batch."""
    return int(batch.entries.shape[0]) // (batch.size * (batch.size + 1) // 2)


def _triangular_roots(matrices: Floats) -> Floats:
    """Return Cholesky factors; of the positive part, if rounding has left a matrix indefinite."""
    try:
        return np.linalg.cholesky(matrices).astype(float, copy=False)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(np.nan_to_num(matrices, posinf=0, neginf=0))
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        return np.asarray(np.linalg.qr(roots.mT, mode="r")).mT
