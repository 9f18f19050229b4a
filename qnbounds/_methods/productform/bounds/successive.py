"""Srinivasan's successively improving (SI) bounds, at any level.

A queue may add a fixed time I_k to each stay, so that W_k = I_k + D_k (1 + Q_k(N - 1)). With
T = Z + sum (D_k + I_k), rho_k = D_k / T and the weights w_k = (D_k + I_k) / T, let S_1 = 1 and
S_i = sum_k w_k rho_k^(i - 1). Unrolling MVA gives two series for d(N) = N / (T X(N)):

    d(N) = 1 + (N - 1) alpha_0 + sum_j alpha_j (N - 1 - j) Lambda_j
         = 1 + (N - 1) rho_max - sum_j beta_j Lambda_j,

where Lambda_j = prod_(i <= j) (N - i) / d(N - i), beta_j = rho_max S_j - S_(j + 1) and
alpha_j = S_(j + 2) - sum_(i < j) alpha_i S_(j + 1 - i). No term is negative, so cutting either
series short gives a bound. Below, each term is divided by the power of rho_max that it carries.
"""

import numpy as np

from qnbounds._methods.productform.bounds.single_class import Sides, SingleClass, larger_root
from qnbounds._support.arrays import Floats

MOST_LEVELS = 1000


def successively_improving(net: SingleClass, level: int, fixed: Floats | float = 0.0) -> Sides:
    """Return (lower, upper) on the throughput; ``fixed`` holds the times I_k."""
    jobs, level = net.jobs, max(min(level, net.jobs - 1), 1)
    alone = net.think + float((net.demands + fixed).sum())
    peak = net.largest / alone
    moments, alphas, betas = coefficients(net, level, fixed)
    # The recursion for alpha subtracts, and loses at most this much.
    alphas[1:] = np.maximum(alphas[1:] - level * (level + 16) * net.rounding * moments[1], 0)
    lean = (level + 1) * net.rounding
    # d(n) is at most its level-1 bound, which bounds Lambda_j d(N - 1) / (N - 1) from below.
    earlier = [jobs - j for j in range(2, level + 1)]
    ceilings = [larger_root(1 + (n - 1) * peak, (n - 1) * peak * betas[0], lean) for n in earlier]
    products = np.cumprod(np.append(1, peak * np.array(earlier) / ceilings))
    below = (jobs - 1) * peak * float(betas @ products)
    remaining = jobs - 1 - np.arange(1, level)
    above = (jobs - 1) * peak**2 * float(alphas[1:] * remaining @ products[:-1])
    longest = larger_root(1 + (jobs - 1) * peak, below, lean)
    shortest = larger_root(1 + (jobs - 1) * peak * alphas[0], -above, -lean)
    return jobs / (alone * longest), jobs / (alone * shortest)


def coefficients(
    net: SingleClass, level: int, fixed: Floats | float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """Return the scaled S_1..S_(level + 1), alpha_0..alpha_(level - 1) and beta_1..beta_level."""
    # The delay enters as a queue with rho = 0.
    weights = np.append(net.demands + fixed, net.think)
    ratios = np.append(net.demands, 0) / net.largest
    terms = weights / weights.sum() * ratios ** np.arange(level + 1)[:, None]
    moments = terms.sum(axis=1)
    alphas = np.zeros(level)
    for j in range(level):
        alphas[j] = moments[j + 1] - alphas[:j] @ moments[j:0:-1]
    return moments, alphas, terms[:-1] @ (1 - ratios)
