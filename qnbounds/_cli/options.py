"""Options that several subcommands share, and the reading of their values."""

import math
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _ActionsContainer
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

from qnbounds._cli.output import warn
from qnbounds._cli.populations import Jobs, parse_population, parse_populations
from qnbounds._support.errors import ModelError, check_choice, shown

if TYPE_CHECKING:
    from qnbounds._model.validate import Graph, Population
    from qnbounds._planning.cases import Case

Value = TypeVar("Value", int, float)
Options = _ActionsContainer  # a parser, or one of its groups

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
MEASURE_FORMS = {
    "throughput": "throughput",
    "utilization": "utilization:STATION",
    "queue_length": "queue_length:NODE",
    "tail": "tail:STATION:X",
}


def add_model(parser: ArgumentParser) -> None:
    """Add ``args.model``; ``read_model`` opens it."""
    parser.add_argument("model", metavar="MODEL", help="a .toml, .json or .jmva file")


def add_population(parser: Options) -> None:
    """Add ``args.population``: one population, or None for the file's."""
    parser.add_argument(
        "-n",
        "--population",
        type=parse_population,
        metavar="N",
        help="jobs: 50, or web=10,batch=2 with a node of each chain (default: the file's)",
    )


def add_populations(parser: Options) -> None:
    """Add the options that ``cases_in`` reads, but for the reference."""
    parser.add_argument(
        "-n",
        "--population",
        dest="populations",
        type=parse_populations,
        metavar="N",
        help="jobs: 50, 1:200, 1:200:10 (first:last:step), 10,20,50, or web=1:20,batch=2 with a "
        "node of each chain (default: the file's what-if sweep, or else its population)",
    )
    parser.add_argument("--no-what-if", action="store_true", help="ignore the file's what-if sweep")


def add_reference(parser: Options) -> None:
    parser.add_argument(
        "--reference",
        metavar="NODE",
        help="where throughput is counted (default: the file's, the only delay, or the first node)",
    )


def add_gap(parser: Options, default: float | None = 0.01, unset: str = "none") -> None:
    stated = unset if default is None else default
    parser.add_argument(
        "--gap",
        type=fraction,
        default=default,
        help=f"stop when upper/lower - 1 is this small: 0.05 or 5%% (default: {stated})",
    )


def add_time_limit(parser: Options, default: float = 30.0, per: str = "population") -> None:
    parser.add_argument(
        "--time-limit",
        type=non_negative,
        default=default,
        metavar="SECONDS",
        help=f"solver time for each {per} (default: {default:g})",
    )


def add_solver(parser: Options) -> None:
    """Add the option that ``solver_of`` reads."""
    parser.add_argument(
        "--solver", help="for linear programs: auto (default), frontal, highs, clarabel, pyomo:NAME"
    )


def add_json(parser: Options) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def add_parallel(parser: Options) -> None:
    """Add ``args.jobs`` (by default 1) and ``args.scheduler`` (by default None)."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "-j", "--jobs", type=positive_count, default=1, help="local processes to use (default: 1)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this running Dask cluster")


def non_negative(text: str) -> float:
    """Read a number that is at least 0; ``inf`` is allowed."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not number >= 0:
        raise ArgumentTypeError(f"{shown(text)} is not a number of at least 0")
    return number


def fraction(text: str) -> float:
    """Read 0.05 or 5%."""
    if text.endswith("%"):
        return non_negative(text[:-1]) / 100
    number = non_negative(text)
    if 1 <= number < math.inf:
        warn(f"a gap of {number:g} is {100 * number:g}%; write {number:g}% if you meant that")
    return number


def positive_count(text: str) -> int:
    """Read a whole number that is at least 1."""
    if not (_is_whole(text) and int(text)):
        raise ArgumentTypeError(f"{shown(text)} is not a whole number of at least 1")
    return int(text)


def _is_whole(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 16


def output_path(*suffixes: str) -> Callable[[str], Path]:
    """Return an argument type for a file to write, so that a bad path is refused before solving."""

    def checked(text: str) -> Path:
        try:
            fault = _why_unwritable(text, suffixes)
        except (OSError, ValueError, RuntimeError) as error:
            fault = getattr(error, "strerror", None) or str(error)
        if fault:
            raise ArgumentTypeError(f"cannot write {shown(text)}: {fault}")
        return Path(text)

    return checked


def _why_unwritable(text: str, suffixes: tuple[str, ...]) -> str | None:
    path = Path(text).resolve()
    if text == "-" or text.endswith(os.sep) or (path.exists() and not path.is_file()):
        return "give the name of a regular file"
    if suffixes and Path(text).suffix.lower() not in suffixes:
        return f"end the name with one of {', '.join(suffixes)}"
    if not path.parent.is_dir():
        return f"there is no folder {shown(str(Path(text).parent))}"
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        return "permission denied"
    return None


def check_distinct(*paths: str | Path | None) -> None:
    """Refuse to let one of the files that a command reads and writes overwrite another."""
    seen = set()
    for path in filter(None, paths):
        if (real := os.path.realpath(path)) in seen:
            raise ModelError(f"{shown(str(path))} is named twice; give each file its own name")
        seen.add(real)


def read_model(args: Namespace) -> "Graph":
    from qnbounds._files import read

    return read(args.model)


def solver_of(args: Namespace) -> str:
    from qnbounds.solvers import DEFAULT_SOLVER

    return DEFAULT_SOLVER if args.solver is None else str(args.solver)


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
    counted += [node for node in G if G.nodes[node].get("arrival_rate")]
    nodes: list[Hashable] = []
    for text in texts:
        if (node := named(text, G)) not in G:
            node = next((own for own in counted if str(own).startswith(f"{text}@")), node)
        if node in nodes:
            raise ModelError(f"node {shown(node)} is given twice")
        nodes.append(node)
    return nodes


def cases_in(G: "Graph", args: Namespace) -> "list[Case]":
    """Return the networks that the command line asks for."""
    from qnbounds._planning.cases import cases_of

    if args.no_what_if:
        G.graph.pop("what_if", None)
    populations = args.populations and _populations_in(G, args.populations)
    return cases_of(G, populations, named(args.reference, G))


def measure_in(G: "Graph", text: str) -> object:
    """Return the measure that ``text`` writes, such as ``tail:db:10``, with the graph's names."""
    word, colon, name = text.partition(":")
    word = word.replace("-", "_")
    if word == "response_time":
        raise ModelError(
            "the response time follows from the throughput, so it is not a measure of its own; "
            "`qnbounds bounds` narrows it with a smaller --gap, or to a --max-response-time"
        )
    kind = check_choice("measure", word, MEASURE_FORMS)
    names = [*G, *(G.nodes[node].get("station", node) for node in G)]
    if kind == "tail":
        name, colon, jobs = name.rpartition(":")
        if colon and _is_whole(jobs):
            return kind, named(name, names), int(jobs)
    elif colon:
        return kind, named(name, names)
    elif kind == "throughput":
        return kind
    raise ModelError(f"cannot read the measure {shown(text)}; write {MEASURE_FORMS[kind]}")
