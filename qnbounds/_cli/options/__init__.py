"""Options that several subcommands share, and the reading of their values."""

from argparse import ArgumentParser, Namespace, _ActionsContainer

from qnbounds._cli.options.model import (
    cases_in,
    measure_in,
    named,
    population_in,
    read_model,
    target_in,
    title_of,
)
from qnbounds._cli.options.parameters import parse_setting, parse_variation
from qnbounds._cli.options.values import (
    check_distinct,
    fraction,
    limits,
    non_negative,
    output_path,
    positive_count,
)
from qnbounds._cli.populations import parse_population, parse_populations

__all__ = [
    "cases_in",
    "check_distinct",
    "fraction",
    "measure_in",
    "named",
    "non_negative",
    "output_path",
    "population_in",
    "positive_count",
    "read_model",
    "target_in",
    "title_of",
]

Options = _ActionsContainer  # a parser, or one of its groups

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_model(parser: ArgumentParser) -> None:
    """Add ``args.model`` and the options that change it; ``read_model`` opens it."""
    parser.add_argument("model", metavar="MODEL", help="a .toml, .json, .jmva or .jsimg file")
    add_set(parser)


def add_set(parser: Options) -> None:
    """Add the options that ``read_model`` applies to a model."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=parse_setting,
        metavar="NAME=VALUE",
        help="change the model for this run, as in app.servers=8 or db.service.mean=0.01; may be "
        "repeated",
    )
    parser.add_argument(
        "--approximate",
        action="store_true",
        help="let a JSIM file's distributions be matched by moments where that is the only way",
    )


def add_population(parser: Options) -> None:
    """Add ``args.population``: one population, or None for the file's."""
    parser.add_argument(
        "-n",
        "--population",
        type=parse_population,
        metavar="N",
        help="jobs: 50, or web=10,batch=2 with a node of each class (default: the file's)",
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
        "node of each class (default: the file's what-if sweep, or else its population)",
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        type=parse_variation,
        metavar="NAME=VALUES",
        help="sweep a parameter, as in app.servers=2:8, db.service.mean=0.01:0.03:0.005 or "
        "app.discipline=fcfs,ps; repeat it for every combination",
    )
    parser.add_argument("--no-what-if", action="store_true", help="ignore the file's what-if sweep")


def add_target(parser: ArgumentParser) -> None:
    """Add the options that ``target_in`` reads."""
    group = parser.add_argument_group("target (proven met, proven missed or undecided)")
    for flag, metavar, text in (
        ("--max-response-time", "R", "the greatest mean response time: 0.5, or web=0.5,batch=9"),
        ("--min-throughput", "X", "the least throughput: 20, or web=20,batch=1"),
        ("--max-loss", "SHARE", "the greatest share of the arrivals dropped: 0.01 or 1%%"),
    ):
        group.add_argument(flag, type=limits, metavar=metavar, help=text)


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


def add_time_limit(parser: Options, default: float = 30.0, per: str = "point") -> None:
    parser.add_argument(
        "--time-limit",
        type=non_negative,
        default=default,
        metavar="SECONDS",
        help=f"for each {per} (default: {default:g})",
    )


def add_solver(parser: Options) -> None:
    """Add the option that ``solver_of`` reads."""
    parser.add_argument(
        "--solver", help="for programs: auto (default), frontal, highs, clarabel, pyomo:NAME"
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


def add_file(parser: Options, flag: str, text: str) -> None:
    """Add a file to write."""
    suffixes = PLOT_SUFFIXES if flag == "--plot" else ()
    parser.add_argument(flag, type=output_path(*suffixes), metavar="FILE", help=text)


def solver_of(args: Namespace) -> str:
    from qnbounds.solvers import DEFAULT_SOLVER

    return DEFAULT_SOLVER if args.solver is None else str(args.solver)
