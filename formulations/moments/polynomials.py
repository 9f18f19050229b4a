"""Many sparse polynomials at once, each coefficient with a bound on its rounding error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from qnbounds._support.arrays import Bools, Floats, Ints, expand
from qnbounds._support.errors import TooLarge

MAX_MONOMIALS = 100_000


class Monomials:
    """All monomials up to the degree ``top`` in the variables that have a positive ``weight``.

    Row m of ``factors`` lists the variables of monomial m, filled up with ``len(weights)``, which
    stands for 1. Monomial 0 is the constant. A product is looked up by a product of primes.
    """

    def __init__(self, weights: Ints, top: int) -> None:
        self.top = top
        self.one = len(weights)
        used = np.flatnonzero(weights)
        factors = np.full((1, top), self.one)
        degree = np.zeros(1, dtype=np.int64)
        for variable in used:
            parts = [(factors, degree)]
            for _ in range(top):
                last, last_degree = parts[-1]
                fits = last_degree + weights[variable] <= top
                longer = np.insert(last[fits, :-1], 0, variable, axis=1)
                parts.append((longer, last_degree[fits] + weights[variable]))
            factors, degree = map(np.concatenate, zip(*parts, strict=True))
            if len(degree) > MAX_MONOMIALS:
                raise TooLarge(f"the moment program needs over {MAX_MONOMIALS:,} monomials")
        primes = np.ones(self.one + 1, dtype=np.int64)
        candidates = (n for n in count(2) if all(n % k for k in range(2, math.isqrt(n) + 1)))
        primes[used] = list(islice(candidates, len(used)))
        codes = primes[factors].prod(axis=1)
        order = np.argsort(codes)
        self.factors: Ints = factors[order]
        self.degree: Ints = degree[order]
        self._codes = codes[order]
        self.of_variable: Ints = self._find(primes[:-1], (weights > 0) & (weights <= top))

    def __len__(self) -> int:
        return len(self.degree)

    def times(self, first: NDArray[np.integer], second: NDArray[np.integer]) -> Ints:
        """Return the products, or -1 where the degree passes ``top``."""
        fits = self.degree[first] + self.degree[second] <= self.top
        return self._find(self._codes[first] * self._codes[second], fits)

    def total(self, by_variable: ArrayLike) -> Any:
        """Return, for each monomial, the sum of a number over its factors."""
        return np.append(by_variable, 0)[self.factors].sum(axis=1)

    def within(self, variables: Bools) -> Bools:
        """Mark the monomials that have no other variables than these."""
        return np.asarray(self.total(~variables) == 0)

    def _find(self, codes: Ints, fits: Bools) -> Ints:
        return np.where(fits, np.searchsorted(self._codes, codes), -1)


@dataclass(frozen=True, eq=False)
class Polynomials:
    """One polynomial in each row of ``terms``, and one monomial in each column.

    The real part of an entry is the coefficient. The imaginary part is its magnitude: the same sum
    of products, taken of absolute values. The error of a coefficient is at most about
    ``roundings`` * EPSILON * magnitude. Products leave out what passes the top degree.
    """

    monomials: Monomials
    terms: sparse.csr_array
    roundings: int = 0

    @classmethod
    def of_terms(
        cls, monomials: Monomials, size: int, rows: Ints, columns: Ints, values: Floats
    ) -> "Polynomials":
        """Return ``size`` polynomials with these distinct and exact terms."""
        entries = values + 1j * np.abs(values), (rows, columns)
        return cls(monomials, sparse.csr_array(entries, shape=(size, len(monomials))))

    @classmethod
    def affine(cls, monomials: Monomials, coefficients: Floats) -> "Polynomials":
        """Return one polynomial per row, which has each variable's coefficient and a constant."""
        rows, variables = np.nonzero(coefficients)
        columns = np.append(monomials.of_variable, 0)[variables]
        return cls.of_terms(
            monomials, len(coefficients), rows, columns, coefficients[rows, variables]
        )

    @classmethod
    def single(cls, monomials: Monomials, which: Ints) -> "Polynomials":
        """Return these monomials."""
        size = len(which)
        return cls.of_terms(monomials, size, np.arange(size), which, np.ones(size))

    @classmethod
    def constant(cls, monomials: Monomials, values: ArrayLike) -> "Polynomials":
        numbers = np.asarray(values, dtype=float)
        rows = np.flatnonzero(numbers)
        return cls.of_terms(monomials, len(numbers), rows, 0 * rows, numbers[rows])

    @classmethod
    def stack(cls, parts: Sequence["Polynomials"]) -> "Polynomials":
        terms = sparse.vstack([part.terms for part in parts], format="csr")
        return cls(parts[0].monomials, terms, max(part.roundings for part in parts))

    def __len__(self) -> int:
        return int(self.terms.shape[0])

    def __getitem__(self, rows: Ints) -> "Polynomials":
        return Polynomials(self.monomials, self.terms[rows], self.roundings)

    @property
    def rows(self) -> Ints:
        """The row of each entry of ``terms``."""
        return np.repeat(np.arange(len(self)), np.diff(self.terms.indptr))

    def __add__(self, other: "Polynomials") -> "Polynomials":
        roundings = max(self.roundings, other.roundings) + 1
        return Polynomials(self.monomials, self.terms + other.terms, roundings)

    def __sub__(self, other: "Polynomials") -> "Polynomials":
        return self + Polynomials(self.monomials, -other.terms.conj(), other.roundings)

    def scaled(self, factors: ArrayLike) -> "Polynomials":
        """Return each row times its factor, which may have been rounded once."""
        by_entry = np.broadcast_to(factors, len(self))[self.rows]
        terms = self.terms.copy()
        terms.data = terms.data.real * by_entry + 1j * terms.data.imag * np.abs(by_entry)
        terms.eliminate_zeros()
        return Polynomials(self.monomials, terms, self.roundings + 2)

    def __mul__(self, other: "Polynomials") -> "Polynomials":
        """Return the products, row by row."""
        left, right = self.terms, other.terms
        lengths = np.diff(right.indptr)
        rows = self.rows
        first, offset = expand(lengths[rows])
        second = right.indptr[rows[first]] + offset
        columns = self.monomials.times(left.indices[first], right.indices[second])
        kept = columns >= 0
        first, second = first[kept], second[kept]
        a, b = left.data[first], right.data[second]
        entries = a.real * b.real + 1j * (a.imag * b.imag), (rows[first], columns[kept])
        summed = int(np.minimum(lengths, np.diff(left.indptr)).max(initial=0))
        roundings = self.roundings + other.roundings + summed
        return Polynomials(self.monomials, sparse.csr_array(entries, shape=left.shape), roundings)

    def product(self, factors: Ints) -> "Polynomials":
        """Return, for each row of ``factors``, the product of the polynomials that it lists."""
        result = self[factors[:, 0]]
        for column in factors.T[1:]:
            result = result * self[column]
        return result


def substitute(monomials: Monomials, images: Floats, item: Ints, which: Ints) -> Polynomials:
    """Return the monomials ``which``, with each variable v replaced by ``images[item, v]``.

    An image is affine, as in ``Polynomials.affine``. The last image of each item is the constant 1.
    """
    _, variables, width = images.shape
    affine = Polynomials.affine(monomials, images.reshape(-1, width))
    factors = monomials.factors[which]
    longest = max(1, int((factors != monomials.one).sum(axis=1).max(initial=0)))
    return affine.product(item[:, None] * variables + factors[:, :longest])
