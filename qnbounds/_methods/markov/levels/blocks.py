"""A quasi-birth-death process: a chain of levels that all look alike from some level b up.

The *boundary* is the levels up to b. Above it, the states of a level are its *phases*, and the
rates between phases are ``up`` to the next level, ``local`` within one, and ``down``.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from qnbounds._methods.markov.clock import require_time
from qnbounds._methods.markov.general.plan import Column, Plan
from qnbounds._methods.markov.general.states import GeneralSpace
from qnbounds._methods.markov.linear.direct import Factorization
from qnbounds._methods.markov.linear.generator import Generator
from qnbounds._support.arrays import EPSILON, Floats, time_until_exit
from qnbounds._support.deadline import Deadline

_MOST_DOUBLINGS = 60
_NEGLIGIBLE = 1e-30


class Blocks:
    """``boundary`` lists the states up to level b, and ``phases`` those of level b + 1.

    The boundary ends with level b, in the order of the phases. ``rates`` leads from it to itself,
    followed by level b + 1.
    """

    def __init__(self, plan: Plan, column: Column, b: int, deadline: Deadline) -> None:
        self.space, self.b = GeneralSpace(plan, deadline, top=b + 2), b
        rates, level = self.space.rates(deadline), self.space.states[column]
        last, self.phases, second = (np.flatnonzero(level == b + k) for k in range(3))
        self.boundary = np.concatenate([np.flatnonzero(level < b), last])
        self.rates = rates[self.boundary][:, np.concatenate([self.boundary, self.phases])]
        rows = rates[self.phases]
        self.down, self.local, self.up = (rows[:, k].toarray() for k in (last, self.phases, second))
        self.outflow: Floats = (self.down + self.local + self.up).sum(axis=1)
        self.rounding = self.space.rounding + (2 * len(last) + 16) * EPSILON
        self.top = slice(len(self.boundary) - len(last), len(self.boundary))
        self.rising = self.rates[:, self.top.stop :]

    def find_descent(self, deadline: Deadline) -> None:
        """Find G, the law of the phase in which the level below is first reached.

        Cyclic reduction leaves out every second level in each step, and never subtracts. The rows
        of G are scaled so that their exact sums are at most 1.
        """
        down, local, up, lowest = self.down, self.local, self.up, self.local
        for _ in range(_MOST_DOUBLINGS):
            if not (up.sum(axis=1) > _NEGLIGIBLE * self.outflow).any():
                break
            require_time(deadline)
            stay = time_until_exit(local, (down + up).sum(axis=1))
            falling, climbing = stay @ down, stay @ up
            require_time(deadline)
            returning = up @ falling
            local, lowest = local + returning + down @ climbing, lowest + returning
            down, up = down @ falling, up @ climbing
        self.stay = time_until_exit(lowest, (self.down + up).sum(axis=1))
        descent = self.stay @ self.down
        self.descent = descent / (descent.sum(axis=1)[:, None] * (1 + (len(down) + 4) * EPSILON))

    @cached_property
    def censored(self) -> Generator:
        """The chain as it is seen while it is on the boundary."""
        below = sparse.csr_array((len(self.phases), self.top.start))
        returns = self.rising @ sparse.hstack([below, sparse.csr_array(self.descent)])
        rates = sparse.csr_array(self.rates[:, : self.top.stop] + returns)
        rates = sparse.csr_array(rates - sparse.diags_array(rates.diagonal()))
        rates.eliminate_zeros()
        return Generator(rates)

    @cached_property
    def factors(self) -> Factorization:
        return Factorization(self.censored)
