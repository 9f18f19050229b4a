"""Opening the model, and finding in it the nodes and stations that options name."""

from argparse import Namespace
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from qnbounds._cli.options.parameters import with_settings
from qnbounds._cli.options.values import check_distinct, is_whole
from qnbounds._cli.populations import Jobs
from qnbounds._support.errors import ModelError, check_choice, shown

if TYPE_CHECKING:
    from qnbounds._model.validate import Graph, Population
    from qnbounds._planning.cases import Case

Value = TypeVar("Value", int, float)

MEASURE_FORMS = {
    "throughput": "throughput",
    "response_time": "response_time",
    "loss": "loss",
    "utilization": "utilization:STATION",
    "queue_length": "queue_length:NODE",
    "residence_time": "residence_time:NODE",
    "tail": "tail:STATION:X",
}


def read_model(args: Namespace, path: str | None = None) -> "Graph":
    """Return the model after ``--set``. Refuse an output that would replace an input or another.

    The outputs are the options whose value is a ``Path``.
    """
    from qnbounds._files import read
    from qnbounds._support.atomic import check_output

    path = args.model if path is None else path
    outputs = {name: value for name, value in vars(args).items() if isinstance(value, Path)}
    check_distinct(path, *outputs.values())
    G = with_settings(read(path, approximate=args.approximate), args)
    for name, output in outputs.items():
        check_output(output, "results file" if name == "results" else None)
    return G


def title_of(args: Namespace) -> str:
    """Return the title of a picture: the model's file, and what was changed in it."""
    return ", ".join([Path(args.model).name, *(f"{name} = {value}" for name, value in args.set)])


def named(text: str | None, names: Iterable[Hashable]) -> Hashable:
    """Return the node or station that prints as ``text``; else the text, for a later error."""
    listed = list(names)
    if text is None or text in listed:
        return text
    return next((name for name in listed if str(name) == text), text)


def population_in(G: "Graph", jobs: Jobs | None) -> "Population":
    """Return a value of ``-n`` by the graph's own nodes. Other chains keep the file's jobs."""
    return _populations_in(G, [jobs])[0]


def _populations_in(G: "Graph", values: Sequence[Jobs | None]) -> "list[Population]":
    """The values all name the same nodes, so these are looked up once."""
    import networkx as nx

    first, stored = values[0], G.graph.get("population")
    if not isinstance(first, dict):
        if first is not None and isinstance(stored, dict) and len(stored) > 1:
            example = ",".join(f"{node}={jobs}" for node, jobs in list(stored.items())[:2])
            raise ModelError(
                f"the model has {len(stored)} closed chains, so one number is ambiguous; give "
                f"the jobs of those to change, as in -n {shown(example)}"
            )
        return list(values)
    nodes = _chain_nodes(G, first)
    kept = {}
    if isinstance(stored, dict):
        chains = nx.weakly_connected_components(G)
        others = {node for chain in chains if chain.isdisjoint(nodes) for node in chain}
        kept = {node: jobs for node, jobs in stored.items() if node in others}
    listed = cast("list[dict[str, int]]", values)
    return [dict(zip(nodes, jobs.values(), strict=True)) | kept for jobs in listed]


def by_node(G: "Graph", value: Value | dict[str, Value] | None) -> Value | dict[Any, Value] | None:
    """Return a plain value as it is, and ``node=value`` pairs keyed by the graph's own nodes."""
    if isinstance(value, dict):
        return dict(zip(_chain_nodes(G, value), value.values(), strict=True))
    return value


def _chain_nodes(G: "Graph", texts: Iterable[str]) -> list[Hashable]:
    """Return the named nodes. A JMVA class stands for the node where its cycles are counted."""
    stored = G.graph.get("population")
    counted = [*stored] if isinstance(stored, dict) else [G.graph.get("reference")]
    counted += [node for node in G if {"arrival_rate", "arrivals"} & {*G.nodes[node]}]
    nodes: list[Hashable] = []
    for text in texts:
        if (node := named(text, G)) not in G:
            node = next((own for own in counted if str(own).startswith(f"{text}@")), node)
        if node in nodes:
            raise ModelError(f"node {shown(node)} is given twice")
        nodes.append(node)
    return nodes


def cases_in(G: "Graph", args: Namespace, *, keep_overloaded: bool = False) -> "list[Case]":
    """Return the networks that the command line asks for."""
    from qnbounds._planning.cases import cases_of, without_overloaded

    if args.no_what_if:
        G.graph.pop("what_if", None)
    if len(vary := dict(args.vary)) < len(args.vary):
        raise ModelError("a parameter is varied twice; list its values in one --vary")
    populations = args.populations and _populations_in(G, args.populations)
    cases = cases_of(G, populations, named(args.reference, G), vary)
    return cases if keep_overloaded else without_overloaded(cases)


def target_in(G: "Graph", args: Namespace) -> dict[str, Any]:
    """Return the limits of the target as keyword arguments; none if there is no target."""
    given = {
        "response_time": args.max_response_time,
        "throughput": args.min_throughput,
        "loss": args.max_loss,
    }
    return {name: by_node(G, limit) for name, limit in given.items() if limit is not None}


def measure_in(G: "Graph", text: str) -> object:
    """Return the measure that ``text`` writes, such as ``tail:db:10``, with the graph's names."""
    word, colon, name = text.partition(":")
    kind = check_choice("measure", word.replace("-", "_"), MEASURE_FORMS)
    names = [*G, *(G.nodes[node].get("station", node) for node in G)]
    of_chain = ":" not in MEASURE_FORMS[kind]
    if kind == "tail":
        name, colon, jobs = name.rpartition(":")
        if colon and is_whole(jobs):
            return kind, named(name, names), int(jobs)
    elif colon:
        return kind, _chain_nodes(G, [name])[0] if of_chain else named(name, names)
    elif of_chain:
        return kind
    raise ModelError(f"cannot read the measure {shown(text)}; write {MEASURE_FORMS[kind]}")
