"""A closed class of states with its solver, and the chain as the list of its closed classes."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from qnbounds._methods.markov.clock import require_time
from qnbounds._methods.markov.linear.aggregation import Layout
from qnbounds._methods.markov.linear.certificate import Certificate
from qnbounds._methods.markov.linear.direct import Factorization
from qnbounds._methods.markov.linear.generator import Generator, closed_classes
from qnbounds._methods.markov.linear.iterative import Iteration
from qnbounds._methods.markov.size import ChainSize
from qnbounds._model.measures import Measure
from qnbounds._model.network import Network
from qnbounds._support.arrays import Floats, Ints
from qnbounds._support.deadline import Deadline

# Beyond this, the factors of an LU would take gigabytes.
_LONGEST_DIRECT_SECONDS = 60.0
# A correction that leaves more than this share of the residual's 2-norm has stalled.
_STALLED = 0.9
# Where rates span many decades, the first corrections by LU may raise the residual.
_ROUGH_CORRECTIONS = 2
# Each round of sharpening gains about 12 digits.
_SHARPENINGS = 3


class StateSpace(Protocol):
    """The states of a network. ``rounding`` bounds the relative error of a rate."""

    network: Network
    rounding: float

    def __len__(self) -> int: ...

    def rates(self, deadline: Deadline) -> sparse.csr_array: ...

    def reward(self, measure: Measure) -> Floats: ...

    def jobs_at(self, station: int) -> Ints: ...

    def layout(self, states: Ints) -> Layout: ...


class ClosedClass:
    """States that the chain never leaves. Every stationary law is a mixture over such classes."""

    def __init__(
        self, space: StateSpace, size: ChainSize, states: Ints, generator: Generator
    ) -> None:
        self.states, self.generator = states, generator
        self._space = space
        self._size = size.shrunk_to(len(states))
        self.is_direct = self._size.is_direct
        self._solver: Factorization | Iteration | None = None

    def certificate(self, reward: Floats) -> Certificate:
        """Return the certificate with h = 0, for a reward on all states."""
        return Certificate(self.generator, reward[self.states], self._space.rounding)

    def improve(
        self, proof: Certificate, suffices: Callable[[float, float], bool], deadline: Deadline
    ) -> bool:
        """Make one correction, and return whether another is worth making."""
        if self._lu_would_pay(deadline):
            self.switch_to_direct()
        solver, before = self._ready_solver(deadline), proof.deviation
        with np.errstate(all="ignore"):
            if isinstance(solver, Factorization):
                proof.correct(solver.values(proof.residual))
            else:
                proof.correct(solver.values(proof.residual, suffices, deadline))
        if proof.deviation < _STALLED * before or suffices(proof.lower, proof.upper):
            return True
        if isinstance(solver, Factorization):
            return proof.corrections <= _ROUGH_CORRECTIONS
        return solver.was_cut_short or self.switch_to_direct()

    def sharpen(self, proof: Certificate, gap: float, deadline: Deadline) -> None:
        """Narrow the bracket of a small mean, which the allowance of rare states keeps wide.

        r + G h with its allowance added is a reward whose mean is no less than that of r, and all
        of its entries are small. Its own certificate weighs each allowance by its probability.
        """
        outer = [proof, proof]
        for _ in range(_SHARPENINGS):
            if proof.upper <= (1 + gap) * proof.lower:
                return
            outer = [outer[0].envelope(-1), outer[1].envelope(1)]
            for side in outer:
                while not side.is_settled and self.improve(side, lambda *_: False, deadline):
                    pass
            proof.lower = max(proof.lower, outer[0].lower)
            proof.upper = min(proof.upper, outer[1].upper)

    def stationary_law(self, deadline: Deadline) -> Floats:
        """Return the solver's stationary law, unchecked."""
        solver = self._ready_solver(deadline)
        with np.errstate(all="ignore"):
            if isinstance(solver, Factorization):
                return solver.stationary_law()
            return solver.stationary_law(lambda: self._lu_would_pay(deadline))

    def switch_to_direct(self) -> bool:
        """Give up multigrid for LU, and return whether that was possible."""
        if self.is_direct or self._size.direct_seconds > _LONGEST_DIRECT_SECONDS:
            return False
        self.is_direct, self._solver = True, None
        return True

    def _lu_would_pay(self, deadline: Deadline) -> bool:
        """Whether multigrid has already cost as much as an LU, and there is time for one."""
        cycles = self._solver.cycles if isinstance(self._solver, Iteration) else 0
        spent = cycles * self._size.cycle_seconds
        affordable = min(spent, deadline.remaining / 3, _LONGEST_DIRECT_SECONDS)
        return self._size.direct_seconds < affordable

    def _ready_solver(self, deadline: Deadline) -> Factorization | Iteration:
        require_time(deadline)
        if self._solver is None and self.is_direct:
            # An LU cannot be interrupted, so it needs time to spare.
            require_time(deadline, 2 * self._size.direct_seconds)
            self._solver = Factorization(self.generator)
        elif self._solver is None:
            self._solver = Iteration(self.generator, self._space.layout(self.states), deadline)
        return self._solver


def build_classes(space: StateSpace, size: ChainSize, deadline: Deadline) -> list[ClosedClass]:
    """Return the closed classes. Transient states play no part in any measure."""
    rates = space.rates(deadline)
    require_time(deadline)
    classes = []
    for states, generator in closed_classes(rates):
        require_time(deadline)
        classes.append(ClosedClass(space, size, states, generator))
    return classes
