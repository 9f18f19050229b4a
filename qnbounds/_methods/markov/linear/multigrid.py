"""A multigrid cycle for a generator: Gauss-Seidel sweeps, and a coarser chain for what they miss.

With the outflows D, and the rates L and U below and above the diagonal, -G = D - L - U.
"""

from typing import cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qnbounds._methods.markov.clock import require_time
from qnbounds._methods.markov.linear.aggregation import Layout, coarsen
from qnbounds._methods.markov.linear.direct import Factorization, Solve
from qnbounds._methods.markov.linear.generator import Generator
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline

_COARSEST_STATES = 600
_WEIGHT_SWEEPS = 2
# Constant values on a group understate a smooth error.
_OVERCORRECTION = 1.2
# A coarser level is visited twice only if it is so much smaller that the cycle stays cheap.
_LEAST_SHRINKAGE = 2.5


class _Triangle:
    """One triangle T of the rates, and the factors of D - T, which have no fill."""

    def __init__(self, outflow: Floats, rates: sparse.csr_array, deadline: Deadline) -> None:
        require_time(deadline, 4e-7 * len(outflow))
        self.rates = rates
        factors = splu(
            (sparse.diags_array(outflow) - rates).tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True, "Equil": False},
        )
        self.solve = cast(Solve, factors.solve)


class Level:
    """A chain and all coarser ones. ``weights`` is a rough stationary law, right locally."""

    def __init__(
        self, generator: Generator, layout: Layout, weights: Floats, deadline: Deadline
    ) -> None:
        self.generator = generator
        self._lower = _Triangle(
            generator.outflow, sparse.tril(generator.rates, -1, "csr"), deadline
        )
        self._upper = _Triangle(generator.outflow, sparse.triu(generator.rates, 1, "csr"), deadline)
        self.weights = self._relaxed(weights, deadline)
        self._groups, layout = coarsen(layout)
        totals = np.bincount(self._groups, self.weights).astype(float)
        self._shares = self.weights / totals[self._groups]
        require_time(deadline)
        coarse = Generator(self._coarse_rates(len(totals)))
        self._coarse = (
            Factorization(coarse)
            if len(coarse) <= _COARSEST_STATES
            else Level(coarse, layout, totals, deadline)
        )
        self._visits_twice = len(generator) > _LEAST_SHRINKAGE * len(coarse)

    def values(self, reward: Floats) -> tuple[Floats, float]:
        """Return values h and a gain g for which ``reward`` + G h is roughly g."""
        lower, upper = self._lower, self._upper
        values = lower.solve(reward)
        step = upper.solve(upper.rates @ values)
        values += step
        coarse, gain = self._coarse_values(self._summed(self._shares * (lower.rates @ step)))
        values += (_OVERCORRECTION * coarse)[self._groups]
        reward = reward - gain
        values = lower.solve(reward + upper.rates @ values)
        return upper.solve(reward + lower.rates @ values), gain

    def masses(self, imbalance: Floats) -> Floats:
        """Return masses x for which ``imbalance`` + x G is roughly zero."""
        lower, upper = self._lower, self._upper
        masses = upper.solve(imbalance, "T")
        step = lower.solve(masses @ lower.rates, "T")
        masses += step
        coarse = self._coarse_masses(self._summed(step @ upper.rates))
        masses += (_OVERCORRECTION * coarse)[self._groups] * self._shares
        masses = upper.solve(imbalance + masses @ lower.rates, "T")
        return lower.solve(imbalance + masses @ upper.rates, "T")

    def _coarse_values(self, reward: Floats) -> tuple[Floats, float]:
        if isinstance(self._coarse, Factorization):
            return self._coarse.values(reward), float(self._coarse.law @ reward)
        values, gain = self._coarse.values(reward)
        if not self._visits_twice:
            return values, gain
        more, extra = self._coarse.values(reward - gain + self._coarse.generator.times(values))
        return values + more, gain + extra

    def _coarse_masses(self, imbalance: Floats) -> Floats:
        masses = self._coarse.masses(imbalance)
        if isinstance(self._coarse, Level) and self._visits_twice:
            masses += self._coarse.masses(imbalance + self._coarse.generator.net_inflow(masses))
        return masses

    def _summed(self, by_state: Floats) -> Floats:
        return np.asarray(np.bincount(self._groups, by_state), dtype=float)

    def _relaxed(self, weights: Floats, deadline: Deadline) -> Floats:
        """Sweep the balance equations. The damping keeps every weight positive."""
        for _ in range(_WEIGHT_SWEEPS):
            require_time(deadline)
            for solved, other in ((self._lower, self._upper), (self._upper, self._lower)):
                weights = 0.9 * solved.solve(weights @ other.rates, "T") + 0.1 * weights
        return weights

    def _coarse_rates(self, groups: int) -> sparse.csr_array:
        rates, states = self.generator.rates, len(self.generator)
        targets = self._groups.astype(np.int32)
        into_groups = sparse.csr_array(
            (rates.data, targets[rates.indices], rates.indptr), shape=(states, groups)
        )
        averaging = sparse.csr_array((self._shares, (targets, np.arange(states, dtype=np.int32))))
        coarse = averaging @ into_groups
        return sparse.csr_array(coarse - sparse.diags_array(coarse.diagonal()))
