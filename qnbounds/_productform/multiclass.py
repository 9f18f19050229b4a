"""Closed-form throughput bounds for any number of classes."""

import numpy as np

from qnbounds._arrays import Floats
from qnbounds._productform.closed import ClosedModel
from qnbounds._productform.enclosure import Enclosure, slack_of
from qnbounds._productform.newton import balance_point
from qnbounds._productform.residence import Stretch


def asymptotic(model: ClosedModel) -> Enclosure:
    """At worst a job finds all the others at every queue; at best it finds none."""
    stretch = Stretch.of(model)
    longest = stretch.most(np.array(model.population - 1.0)) @ model.demands
    return Enclosure(model.jobs / (model.think + longest), _ceiling(model, stretch))


def balanced_job(model: ClosedModel) -> Enclosure:
    """The other queueing jobs are all at the class's slowest queue, or all at its fastest.

    The fastest is taken over all queues, even those that the class does not visit.
    """
    stretch, jobs = Stretch.of(model), model.jobs
    slowest = (model.demands * stretch.slope[:, None]).max(axis=0)
    longest = stretch.first @ model.demands + (model.population - 1) * slowest
    fast = model.demands / stretch.greatest[:, None]
    alone = fast.sum(axis=0)
    queueing = (jobs - np.eye(len(jobs))) @ (alone / (alone + model.think))
    upper = jobs / (model.think + alone + fast.min(axis=0) * queueing)
    return Enclosure(jobs / (model.think + longest), np.minimum(upper, _ceiling(model, stretch)))


def composite(model: ClosedModel, lower: Floats) -> Enclosure:
    """A class can use only the capacity that the lower bounds of the others leave."""
    stretch = Stretch.of(model)
    fast = model.demands / stretch.greatest[:, None]
    left = 1 + 2 * slack_of(model) - fast * lower @ (1 - np.eye(len(lower)))
    with np.errstate(divide="ignore", over="ignore"):
        upper = (left / fast).min(axis=0)
    return Enclosure(lower, np.minimum(upper, _ceiling(model, stretch)))


def duality(model: ClosedModel) -> Enclosure:
    """Bound single-server throughputs to within about sqrt(K / N_r) of the fluid limit.

    G(N) is proportional to the integral of exp(-sum u) prod_r T_r(u)^N_r over u >= 0, where
    T_r(u) = Z_r + sum_k D_kr u_k. Under that density X_r = E[N_r / T_r] and E[u_k] = 1 + Q_k, so
    N_r / X_r <= T_r(1 + Q) by Jensen's inequality. Weigh these by rates x_r whose loads U_k are at
    most 1, count the jobs, and add the capacity limits weighed by any y >= 0:

        sum_r (N_r x_r / X_r + T_r(y) X_r) <= |N| + sum_r x_r Z_r + sum_k (U_k + y_k).

    Each term on the left has a least value, so none can be far from it. The fluid limit supplies
    good x and y; a poor choice would only widen the bounds.
    """
    jobs, scale = model.jobs.astype(float), min(100, 1e12 / model.population)
    prices = balance_point(model.demands, model.think * scale, jobs * scale)[1] / scale
    cycles = model.think + prices @ model.demands
    slack = slack_of(model)
    excess = max(float((model.demands @ (jobs / cycles)).max()), 1) * (1 + slack)
    rates = jobs / cycles / excess
    total = model.population + rates @ model.think + (model.demands @ rates + prices).sum()
    least = jobs / np.sqrt(excess)
    # t + 1 / t <= 2 + room, where t is the ratio of X_r to the value that minimizes its term.
    room = (total * (1 + 2 * slack) - 2 * least.sum()) / least
    ratio = 1 + room / 2 + np.sqrt(room * (1 + room / 4))
    return Enclosure(least / cycles / ratio, least / cycles * ratio)


def _ceiling(model: ClosedModel, stretch: Stretch) -> Floats:
    busiest = (model.demands / stretch.greatest[:, None]).max(axis=0)
    return 1 / np.maximum((model.think + stretch.floor @ model.demands) / model.jobs, busiest)
