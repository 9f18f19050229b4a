"""The public classical bounds. Each gives both sides, cut to the asymptotic bounds.

All but ``asymptotic_bounds`` need product form, and raise ``NotApplicable`` without it. They take
multiservers and speed tables by way of faster and slower single servers, and open chains by way
of the capacity that those leave.
"""

from collections.abc import Hashable

from qnbounds._methods.productform.bounds import classical
from qnbounds._methods.productform.bounds.successive import MOST_LEVELS
from qnbounds._model.validate import Graph, Population, validate
from qnbounds._results.bounds import Bounds
from qnbounds._support.errors import check_count

_MOST_PBH_LEVELS = 10**7
_MOST_PARTS = 1000


def _si_level(level: int) -> int:
    return check_count("level", level, least=1, most=MOST_LEVELS)


def asymptotic_bounds(
    G: Graph, population: Population = None, *, reference: Hashable = None
) -> Bounds:
    """Bound any network from its mean demands alone, whatever its service and scheduling.

    For N jobs, the think time Z and single servers with the demands D_k, these are
    N / (Z + N sum D_k) <= X <= min(N / (Z + sum D_k), 1 / max D_k). A chain that shares a queue
    with another has a positive lower bound only under product form. An open chain gets [0, its
    arrival rate], unless the network is proven to carry that rate.

    >>> import qnbounds as qb
    >>> print(qb.asymptotic_bounds(qb.cycle([1, 2]), 3).throughput)
    [0.333333, 0.500001]
    """
    return classical.asymptotic(validate(G, population, reference))


def balanced_job_bounds(
    G: Graph, population: Population = None, *, reference: Hashable = None
) -> Bounds:
    """Bound the throughput of each chain of a product-form network by balanced ones.

    >>> import qnbounds as qb
    >>> print(qb.balanced_job_bounds(qb.cycle([1, 2]), 3).throughput)
    [0.428571, 0.500001]
    """
    return classical.BALANCED_JOB(validate(G, population, reference))


def proportional_bounds(
    G: Graph, population: Population = None, *, reference: Hashable = None
) -> Bounds:
    """Return Hsieh and Lam's proportional bounds, for one closed chain with product form.

    >>> import qnbounds as qb
    >>> print(qb.proportional_bounds(qb.cycle([1, 2]), 3).throughput)
    [0.454545, 0.473685]
    """
    return classical.PROPORTIONAL(validate(G, population, reference))


def geometric_bounds(
    G: Graph,
    population: Population = None,
    *,
    reference: Hashable = None,
    square_root: bool = True,
) -> Bounds:
    """Return Casale, Muntz and Serazzi's geometric bounds, for one closed chain with product form.

    With single servers they bound queue lengths too. The ``square_root`` form is usually the
    tighter one when there is a delay.

    >>> import qnbounds as qb
    >>> print(qb.geometric_bounds(qb.cycle([1, 2]), 3).throughput)
    [0.452307, 0.480001]
    """
    return classical.geometric(square_root)(validate(G, population, reference))


def pbh_bounds(
    G: Graph, population: Population = None, *, reference: Hashable = None, level: int = 4
) -> Bounds:
    """Return Eager and Sevcik's performance bound hierarchy, for one chain with product form.

    It runs the last ``level`` steps of MVA. The levels nest: 0 gives the asymptotic bounds, and
    the population gives the exact value for single servers.

    >>> import qnbounds as qb
    >>> print(qb.pbh_bounds(qb.cycle([1, 2]), 3, level=2).throughput)
    [0.454545, 0.473685]
    """
    level = check_count("level", level)
    network = validate(G, population, reference)
    steps = check_count("level", min(level, network.population), most=_MOST_PBH_LEVELS)
    return classical.pbh(steps)(network)


def si_bounds(
    G: Graph, population: Population = None, *, reference: Hashable = None, level: int = 5
) -> Bounds:
    """Return Srinivasan's successively improving bounds, for one closed chain with product form.

    The levels, from 1 to 1000, nest but need not become exact. The cost does not depend on the
    population.

    >>> import qnbounds as qb
    >>> print(qb.si_bounds(qb.cycle([4, 3, 2, 1]), 10, level=5).throughput)
    [0.237879, 0.24829]
    """
    return classical.si(_si_level(level))(validate(G, population, reference))


def shanthikumar_yao_bounds(
    G: Graph, population: Population = None, *, reference: Hashable = None, level: int | None = 5
) -> Bounds:
    """Bound one closed chain with product form and multiservers, by servers at full speed.

    The upper bound keeps the population. The lower one leaves out c - 1 jobs for each queue of c
    servers. Both networks are bounded by SI at ``level``, or solved by MVA if that is None.

    >>> import qnbounds as qb
    >>> G = qb.cycle([2, 1])
    >>> G.nodes[0]["servers"] = 2
    >>> print(qb.shanthikumar_yao_bounds(G, 3).throughput)
    [0.666666, 0.750001]
    """
    inner = None if level is None else _si_level(level)
    return classical.shanthikumar_yao(inner)(validate(G, population, reference))


def multiserver_bounds(
    G: Graph,
    population: Population = None,
    *,
    reference: Hashable = None,
    level: int | None = 5,
    parts: int | None = None,
) -> Bounds:
    """Return Srinivasan's bounds for one closed chain with product form and multiservers.

    For the lower bound, c servers of demand D are split into one of demand D / c and ``parts - 1``
    that share the rest; by default the rest becomes a delay, the limit of many parts. The upper
    bound puts an envelope over the speeds. Neither is worse than ``shanthikumar_yao_bounds``,
    and ``level`` is as there.

    >>> import qnbounds as qb
    >>> G = qb.cycle([2, 1])
    >>> G.nodes[0]["servers"] = 2
    >>> print(qb.multiserver_bounds(G, 3, level=None).throughput)
    [0.673469, 0.750001]
    """
    inner = None if level is None else _si_level(level)
    if parts is not None:
        parts = check_count("parts", parts, least=2, most=_MOST_PARTS)
    return classical.srinivasan_multiserver(inner, parts)(validate(G, population, reference))


def queue_length_bounds(
    G: Graph, population: Population = None, *, reference: Hashable = None, level: int = 5
) -> Bounds:
    """Return Srinivasan's bounds on every queue length, for one closed chain with product form.

    They follow from the SI throughput bounds at ``level``, and need speeds that never fall.

    >>> import qnbounds as qb
    >>> print(qb.queue_length_bounds(qb.cycle([4, 3, 2, 1]), 10).queue_length[2])
    [0.783217, 0.985512]
    """
    return classical.queue_lengths(_si_level(level))(validate(G, population, reference))


def composite_bounds(
    G: Graph, population: Population = None, *, reference: Hashable = None
) -> Bounds:
    """Return Kerola's composite bounds for the chains of a product-form network.

    The lower bounds are the balanced job bounds. Each upper bound is the capacity that the lower
    bounds of the other chains leave, which is tight at a shared bottleneck.

    >>> import networkx as nx, qnbounds as qb
    >>> G = nx.DiGraph([("a", "a"), ("b", "b")])
    >>> G.add_nodes_from("ab", service=1, station="cpu")
    >>> print(qb.composite_bounds(G, {"a": 1, "b": 2}).chain_throughput["a"])
    [0.333333, 0.333334]
    """
    return classical.COMPOSITE(validate(G, population, reference))


def interval_mva_bounds(
    G: Graph, population: Population = None, *, reference: Hashable = None, level: int = 3
) -> Bounds:
    """Bound the throughputs and queue lengths of any product-form network by MVA on intervals.

    It starts ``level`` jobs below the population, with queues between empty and full. The levels
    nest, and the total population gives the exact values for single servers. R chains at K queues
    cost K R C(R + level, level); beyond 1e9 that raises ``TooLarge``.

    >>> import qnbounds as qb
    >>> print(qb.interval_mva_bounds(qb.cycle([1, 2]), 3, level=3).throughput)
    [0.466666, 0.466667]
    """
    level = check_count("level", level, least=1)
    return classical.intervals(level)(validate(G, population, reference))
