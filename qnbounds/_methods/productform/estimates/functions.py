"""The public estimates. None of them carries a guarantee.

They take closed, open and mixed networks, with multiservers and speed tables. On a model without
product form they work from the mean demands, and say so in ``notes``. An iteration that does not
settle raises ``ConvergenceError``. Each docstring gives the median / largest error of the worst
chain's throughput on 300 small random models, where these methods are at their worst. The figures
are samples, not limits; ``python -m benchmarks.estimate_errors`` measures them.
"""

from collections.abc import Hashable, Iterable

from qnbounds._methods.productform.estimates import estimating, opening
from qnbounds._methods.productform.estimates.regions import RegionEstimate, estimate_regions
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.points import Estimate
from qnbounds._support.errors import check_count


def schweitzer(G: Graph, population: Population = None, *, reference: Hashable = None) -> Estimate:
    """Estimate by Schweitzer and Bard's approximate MVA, in which queues scale with the jobs.

    Median / largest error: 3.68% / 10.1% with single servers, 1.88% / 12.9% with multiservers.

    >>> import qnbounds as qb
    >>> round(qb.schweitzer(qb.cycle([1, 2]), 3).throughput, 4)
    0.4572
    """
    return estimating.SCHWEITZER(validate(G, population, reference))


def linearizer(G: Graph, population: Population = None, *, reference: Hashable = None) -> Estimate:
    """Estimate by Chandy and Neuse's Linearizer, the most accurate approximate MVA here.

    Median / largest error: 0.16% / 0.9% with single servers, 1.14% / 5.3% with multiservers.
    A utilization can exceed 1 slightly.

    >>> import qnbounds as qb
    >>> round(qb.linearizer(qb.cycle([1, 2]), 3).throughput, 4)
    0.4664
    """
    return estimating.LINEARIZER(validate(G, population, reference))


def chow(G: Graph, population: Population = None, *, reference: Hashable = None) -> Estimate:
    """Estimate by Chow's approximate MVA, in which an arrival sees the mean queue.

    It is meant for large populations.
    Median / largest error: 12.02% / 27.6% with single servers, 9.95% / 30.5% with multiservers.

    >>> import qnbounds as qb
    >>> round(qb.chow(qb.cycle([1, 2]), 3).throughput, 4)
    0.3551
    """
    return estimating.CHOW(validate(G, population, reference))


def bahadori(
    G: Graph, population: Population = None, *, reference: Hashable = None, algorithm: int = 2
) -> Estimate:
    """Estimate by Bahadori's Algorithm I or II, which correct Chow's method.

    Median / largest error of I: 9.96% / 23.8% with single servers, 7.30% / 28.5% with multiservers.
    Of II: 1.58% / 6.8% with single servers, 1.87% / 5.3% with multiservers.
    A utilization can exceed 1 slightly.

    >>> import qnbounds as qb
    >>> round(qb.bahadori(qb.cycle([1, 2]), 3).throughput, 4)
    0.4886
    """
    method = estimating.BAHADORI[check_count("algorithm", algorithm, least=1, most=2)]
    return method(validate(G, population, reference))


def closed_to_mixed(
    G: Graph,
    population: Population = None,
    *,
    reference: Hashable = None,
    opened: Iterable[Hashable] | None = None,
) -> Estimate:
    """Estimate by turning closed chains into Poisson sources, and solving the rest exactly.

    ``opened`` lists a node of each such chain. By default they are the most populous ones, as few
    as make the rest quick to solve. It suits chains of many jobs with long think times.
    Median / largest error: 8.51% / 22.3% with single servers, 5.77% / 20.6% with multiservers.

    >>> import qnbounds as qb
    >>> G = qb.cycle([20, 1])
    >>> G.nodes[0]["servers"] = float("inf")
    >>> round(qb.closed_to_mixed(G, 10).throughput, 4)
    0.4578
    """
    network = validate(G, population, reference)
    chains = None if opened is None else opening.named_chains(network, opened)
    return opening.closed_to_mixed(network, opened=chains)


def decoupling(
    G: Graph,
    population: Population = None,
    *,
    sites: Iterable[Iterable[Hashable]],
    reference: Hashable = None,
) -> Estimate:
    """Estimate by opening every chain that queues at several ``sites``, and solving each alone.

    A site is a list of stations; a queue in no list is a site of its own. Solving the sites
    separately adds no error to that of ``closed_to_mixed``. With every chain opened it is
    ``chow`` for single servers, whose median / largest error is 12.02% / 27.6%.

    >>> import qnbounds as qb
    >>> G = qb.cycle([20, 1, 1])
    >>> G.nodes[0]["servers"] = float("inf")
    >>> round(qb.decoupling(G, 10, sites=[[1], [2]]).throughput, 4)
    0.4258
    """
    network = validate(G, population, reference)
    chains = opening.chains_across(network, sites)
    return opening.closed_to_mixed(network, opened=chains, method="decoupling")


def region_estimate(
    G: Graph, population: Population = None, *, reference: Hashable = None
) -> RegionEstimate:
    """Estimate a closed network with finite capacity regions of single servers.

    This is the method of Anselmi, Casale and Cremonesi. Median / largest error: 0.73% / 2.4%
    with one chain, 3.66% / 49.6% with two, and 9.77% / 3025.5% with two of very unequal demands.
    ``notes`` warns of unequal chains and of crowded regions. The result's ``bounds`` are proven.

    >>> import qnbounds as qb
    >>> G = qb.cycle([1, 2, 2])
    >>> G.graph["regions"] = [{"stations": [1, 2], "capacity": 1}]
    >>> result = qb.region_estimate(G, 3)
    >>> print(round(result.throughput, 4), result.bounds.throughput)
    0.2471 [0.199999, 0.250001]
    """
    return estimate_regions(validate(G, population, reference))
