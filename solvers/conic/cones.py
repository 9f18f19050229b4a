"""A product of half-lines and cones of positive semidefinite matrices, and its scaling.

A point is one flat vector: the half-lines, then the matrices by size. A matrix is stored as its
lower triangle, with the entries off the diagonal times the root of 2, so that the plain inner
product of two vectors is that of their matrices.
"""

from collections.abc import Mapping

import numpy as np

from qnbounds._support.arrays import Floats, Ints


class Batch:
    """``count`` matrices of one ``size``, which stand in a vector from ``start`` on."""

    def __init__(self, size: int, count: int, start: int) -> None:
        self.size, self.count = size, count
        self.row, self.column = np.tril_indices(size)
        self.entries = len(self.row)
        self.span = slice(start, start + count * self.entries)
        self.weights: Floats = np.where(self.row == self.column, 1.0, np.sqrt(2))
        self._place = np.empty((size, size), dtype=np.int64)
        self._place[self.row, self.column] = np.arange(self.entries)
        self._place[self.column, self.row] = np.arange(self.entries)

    def positions(self, members: Ints) -> Ints:
        """Return where the entries of some matrices stand, along a new last axis."""
        places: Ints = self.span.start + members[..., None] * self.entries + np.arange(self.entries)
        return places

    def unpack(self, vector: Floats) -> Floats:
        triangles = vector[self.span].reshape(self.count, self.entries) / self.weights
        return np.take(triangles, self._place, axis=1)

    def pack(self, matrices: Floats) -> Floats:
        flat = matrices.reshape(self.count, -1)
        return (np.take(flat, self.row * self.size + self.column, axis=1) * self.weights).ravel()

    def congruence(self, factors: Floats) -> Floats:
        """Return, for each factor T, the matrix that takes the vector of S to that of T S T'."""
        left = factors[..., self.row, :] * self.weights[:, None]
        right = factors[..., self.column, :]
        products = left.take(self.row, -1) * right.take(self.column, -1)
        products += left.take(self.column, -1) * right.take(self.row, -1)
        products *= self.weights / 2
        return products


class Cones:
    """``lines`` half-lines, and for each size of matrix the given count."""

    def __init__(self, lines: int, counts: Mapping[int, int]) -> None:
        self.lines = self.length = self.degree = lines
        self.batches: list[Batch] = []
        for size, count in counts.items():
            self.batches.append(Batch(size, count, self.length))
            self.length = self.batches[-1].span.stop
            self.degree += size * count
        diagonals = [np.tile(batch.row == batch.column, batch.count) for batch in self.batches]
        self.identity: Floats = np.concatenate([np.ones(lines), *diagonals])

    def product(self, first: Floats, second: Floats) -> Floats:
        """Return the symmetric product (U V + V U) / 2."""
        parts = [first[: self.lines] * second[: self.lines]]
        for batch in self.batches:
            product = batch.unpack(first) @ batch.unpack(second)
            parts.append(batch.pack(product + product.mT) / 2)
        return np.concatenate(parts)

    def pull(self, vector: Floats, least: float, most: float) -> Floats:
        """Return the change that brings the eigenvalues into a range, lowering none by much."""

        def change(values: Floats) -> Floats:
            return np.asarray(np.maximum(values.clip(least, most) - values, -most))

        parts = [change(vector[: self.lines])]
        for batch in self.batches:
            values, vectors = np.linalg.eigh(batch.unpack(vector))
            parts.append(batch.pack(vectors * change(values)[:, None, :] @ vectors.mT))
        return np.concatenate(parts)


class Scaling:
    """Nesterov and Todd's map W for a slack s and a multiplier z, with W s = W'^-1 z = ``point``.

    On a matrix it is S -> T S T', and ``point`` is diagonal. Raises ``LinAlgError`` or
    ``FloatingPointError`` if s or z is not inside the cones.
    """

    def __init__(self, cones: Cones, s: Floats, z: Floats) -> None:
        self._cones, lines = cones, slice(cones.lines)
        self.weights: Floats = np.sqrt(z[lines] / s[lines])
        self.factors: list[Floats] = []
        self.inverses: list[Floats] = []
        diagonal = s[lines] * self.weights
        means, roots = [diagonal], [diagonal]
        for batch in cones.batches:
            slack, root = batch.unpack(s), np.linalg.cholesky(batch.unpack(z))
            squares, vectors = np.linalg.eigh(root.mT @ slack @ root)
            values = np.sqrt(squares)
            transposed = root @ vectors / np.sqrt(values)[:, None, :]
            self.factors.append(np.ascontiguousarray(transposed.mT))
            self.inverses.append(slack @ transposed / values[:, None, :])
            first, second = values[:, batch.row], values[:, batch.column]
            means.append(((first + second) / 2).ravel())
            roots.append(np.sqrt(first * second).ravel())
        self._means, self._roots = np.concatenate(means), np.concatenate(roots)
        self.point = self._means * cones.identity

    def scale_slack(self, vector: Floats) -> Floats:
        return self._apply(vector, self.weights, self.factors)

    def scale_multiplier(self, vector: Floats) -> Floats:
        return self._apply(vector, 1 / self.weights, [each.mT for each in self.inverses])

    def unscale_multiplier(self, vector: Floats) -> Floats:
        return self._apply(vector, self.weights, [each.mT for each in self.factors])

    def divide(self, vector: Floats) -> Floats:
        """Return the v whose symmetric product with ``point`` is the given vector."""
        return vector / self._means

    def longest_step(self, direction: Floats, most: float) -> float:
        """Return how far ``point`` can move along a scaled direction, up to ``most``."""
        relative = direction / self._roots
        fall = max(1 / most, -float(relative[: self._cones.lines].min()))
        for batch in self._cones.batches:
            matrices = batch.unpack(relative)
            # Most matrices cannot be the one that binds, which their trace and norm show.
            mean = np.einsum("tii->t", matrices) / batch.size
            spread = np.einsum("tij,tij->t", matrices, matrices) / batch.size - mean**2
            doubtful = np.sqrt(np.abs(spread) * (batch.size - 1)) - mean > fall
            fall = -float(np.linalg.eigvalsh(matrices[doubtful]).min(initial=-fall))
        return 1 / fall

    def _apply(self, vector: Floats, weights: Floats, factors: list[Floats]) -> Floats:
        parts = [vector[: self._cones.lines] * weights]
        for batch, factor in zip(self._cones.batches, factors, strict=True):
            parts.append(batch.pack(factor @ batch.unpack(vector) @ factor.mT))
        return np.concatenate(parts)
