"""Closed-form throughput bounds for any number of classes."""

import numpy as np

from qnbounds._methods.productform.bounds.enclosure import Enclosure, slack_of
from qnbounds._methods.productform.bounds.residence import Stretch
from qnbounds._methods.productform.closed import ClosedModel
from qnbounds._methods.productform.newton import balance_point
from qnbounds._support.arrays import Floats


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
    """Bound the throughputs to within about sqrt(servers / N_r) of the fluid limit.

    In the state m a job of class r expects the cycle T_r(m) = Z_r + sum_k D_kr (m_k + 1) /
    mu_k(m_k + 1), and N_r / X_r is the mean of T_r at N - e_r. The law at N is that law weighted
    by T_r, with one job added. Weighting by T_r cannot lower the mean of T_r, so

        N_r / X_r <= B_r + sum_k D_kr slope_k Q_k(N),   B_r = Z_r + drop_r + sum_k D_kr first_k,

    where drop_r is the most that one more job can shorten T_r. Weigh these by rates x_r whose
    loads U_k = slope_k sum_r x_r D_kr are at most 1. Count the jobs, knowing that Q_kr >= X_r D_kr
    floor_k, and add the capacity limits weighed by any y >= 0:

        sum_r (N_r x_r / X_r + C_r X_r) <= |N| + sum_r x_r B_r + sum_k y_k slope_k greatest_k,
        C_r = Z_r + sum_k D_kr ((1 - U_k) floor_k + y_k slope_k).

    Each term on the left has a least value, so none can be far from it. The fluid limit supplies
    good x and y; a poor choice would only widen the bounds.
    """
    stretch, slack = Stretch.of(model), slack_of(model)
    jobs, scale = model.jobs.astype(float), min(100, 1e12 / model.population)
    fast = model.demands * stretch.slope[:, None]
    served = model.think + stretch.floor @ model.demands
    prices = balance_point(fast, served * scale, jobs * scale)[1] / scale
    rates = jobs / (served + prices @ fast)
    rates /= max(float((fast @ rates).max()), 1) * (1 + 2 * slack)
    spare = np.maximum(1 - fast @ rates * (1 + slack), 0)
    cycles = model.think + (spare * stretch.floor) @ model.demands + prices @ fast
    drops = (model.demands * stretch.drop[:, None]).max(axis=0)
    total = model.population + rates @ (model.think + drops + stretch.first @ model.demands)
    total += prices @ (stretch.slope * stretch.greatest)
    least = np.sqrt(jobs * rates * cycles)
    # t + 1 / t <= 2 + room, where t is the ratio of X_r to the value that minimizes its term.
    room = (total * (1 + 4 * slack) - 2 * least.sum()) / least
    ratio = 1 + room / 2 + np.sqrt(room * (1 + room / 4))
    lower = np.maximum(least / cycles / ratio, balanced_job(model).lower)
    return Enclosure(lower, np.minimum(least / cycles * ratio, composite(model, lower).upper))


def _ceiling(model: ClosedModel, stretch: Stretch) -> Floats:
    busiest = (model.demands / stretch.greatest[:, None]).max(axis=0)
    alone = model.think + stretch.floor @ model.demands
    return np.asarray(1 / np.maximum(alone / model.jobs, busiest))
