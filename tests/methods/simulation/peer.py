"""Graphs as networks of Ciw, an independent simulator."""

import math

import ciw


def ciw_network(G, services=None):
    """Return the Ciw network of an open graph of one class whose nodes are stations.

    Times are exponential, but for those in ``services``. A capacity drops arrivals from outside
    and blocks the others.
    """
    nodes = [G.nodes[node] for node in G]
    servers = [node.get("servers", 1) for node in nodes]
    return ciw.create_network(
        arrival_distributions=[
            ciw.dists.Exponential(node["arrival_rate"]) if "arrival_rate" in node else None
            for node in nodes
        ],
        service_distributions=[
            (services or {}).get(name) or ciw.dists.Exponential(1 / G.nodes[name]["service"])
            for name in G
        ],
        routing=[[float(G[a][b]["p"]) if b in G[a] else 0.0 for b in G] for a in G],
        number_of_servers=servers,
        queue_capacities=[
            node["capacity"] - count if "capacity" in node else math.inf
            for node, count in zip(nodes, servers, strict=True)
        ],
    )


def run_ciw(network, duration, seed=0, **options):
    """Return a finished simulation."""
    ciw.seed(seed)
    simulation = ciw.Simulation(network, **options)
    simulation.simulate_until_max_time(duration)
    return simulation
