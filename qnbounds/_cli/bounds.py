"""``qnbounds bounds``: proven brackets at one population or many, and verdicts on a target."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qnbounds as qb
from qnbounds._cli import options
from qnbounds._cli.output import hint, print_json, print_table, warn
from qnbounds._support.errors import ModelError, shown
from qnbounds._support.tables import printable

if TYPE_CHECKING:
    from qnbounds._model.validate import Graph
    from qnbounds._planning.cases import Case

HELP = "prove bounds on throughput, response time, utilizations and queue lengths"
EXAMPLES = """\
  qnbounds bounds model.toml -n 50 --gap 0.5% --json
  qnbounds bounds model.toml -n 50 --measure queue_length:db --measure tail:db:10
  qnbounds bounds model.toml -n 1:200 --gap 10% --csv sweep.csv --plot sweep.png
  qnbounds bounds model.toml -n 1:200 --max-response-time 0.5
  qnbounds bounds model.toml -n 50 --max-response-time 0.5 --proof proof.json"""

_DEFAULT_GAP = 0.01
# A verdict needs no gap, but its picture needs a band far from the limit too.
_TARGET_PLOT_GAP = 0.1


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_populations(parser)
    options.add_reference(parser)
    parser.add_argument(
        "--measure",
        action="append",
        default=[],
        help="also narrow utilization:STATION, queue_length:NODE or tail:STATION:X, the "
        "probability of at least X jobs; may be repeated; `all` is every utilization and queue",
    )
    _add_target(parser.add_argument_group("target (proven met, proven missed or undecided)"))
    _add_solving(parser.add_argument_group("solving"))
    _add_output(parser.add_argument_group("output"))


def _add_target(group: options.Options) -> None:
    for flag, metavar, text in (
        ("--max-response-time", "R", "the greatest mean response time: 0.5, or web=0.5,batch=9"),
        ("--min-throughput", "X", "the least throughput: 20, or web=20,batch=1"),
    ):
        group.add_argument(flag, type=_limits, metavar=metavar, help=text)


def _add_solving(group: options.Options) -> None:
    unset = f"{_DEFAULT_GAP}; with a target, none, or {_TARGET_PLOT_GAP} for a plot"
    options.add_gap(group, None, unset)
    options.add_time_limit(group)
    options.add_solver(group)
    group.add_argument(
        "--level",
        help="use only this linear program: basic, pairwise, joint or triple (LR), or quadratic, "
        "pairs, regions, faces1 or faces (Morrison-Kumar)",
    )
    group.add_argument("--grid", choices=("full", "coarse"), help="use only LR, on this grid")
    options.add_parallel(group)


def _add_output(group: options.Options) -> None:
    options.add_json(group)
    for flag, suffixes, text in (
        ("--csv", (), "write a row for each population"),
        ("--plot", options.PLOT_SUFFIXES, "draw the proven bands (.png, .svg or .pdf)"),
        ("--results", (), "append results here as they finish; the same command resumes from it"),
        ("--proof", (), "use only linear programs, and save a proof for `qnbounds verify`"),
    ):
        group.add_argument(flag, type=options.output_path(*suffixes), metavar="FILE", help=text)


def _limits(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return options.non_negative(text)
    pairs = [item.rpartition("=") for item in text.split(",")]
    limits = {node.strip(): options.non_negative(limit) for node, _, limit in pairs}
    if "" in limits or len(limits) < len(pairs):
        raise ArgumentTypeError(f"cannot read {shown(text)}; write node=limit once for each chain")
    return limits


def run(args: Namespace) -> int:
    options.check_distinct(args.model, args.csv, args.plot, args.results, args.proof)
    G = options.read_model(args)
    cases = options.cases_in(G, args)
    if args.plot:
        from qnbounds._planning.band_plot import check_plottable

        check_plottable(cases)
    is_sweep = len(cases) > 1 or args.results or args.scheduler is not None
    if args.proof and is_sweep:
        raise ModelError(
            "--proof takes one population, given with -n, and no --results or --scheduler"
        )
    found = _sweep(G, cases, args) if is_sweep or _has_target(args) else _solve_one(cases[0], args)
    try:
        _save(found, args)
    finally:  # a file that cannot be written must not cost the result
        _show(found, args)
    return 0


def _has_target(args: Namespace) -> bool:
    return args.max_response_time is not None or args.min_throughput is not None


def _settings(case: "Case", args: Namespace) -> dict[str, Any]:
    measures: list[object] = ["throughput"]
    for text in args.measure:
        measures += _every_mean(case) if text == "all" else [options.measure_in(case.graph, text)]
    return {
        "gap": _default_gap(args) if args.gap is None else args.gap,
        "time_limit": args.time_limit,
        "measures": measures,
        "solver": options.solver_of(args),
    }


def _default_gap(args: Namespace) -> float | None:
    if _has_target(args):
        return _TARGET_PLOT_GAP if args.plot else None
    return _DEFAULT_GAP if args.level is None and not args.grid else None


def _every_mean(case: "Case") -> list[object]:
    queues = [station for station in case.network.stations if not station.is_delay]
    nodes = [case.network.nodes[node] for station in queues for node in station.nodes]
    return [
        *(("utilization", station.name) for station in queues),
        *(("queue_length", node.name) for node in nodes),
    ]


def _solve_one(case: "Case", args: Namespace) -> "qb.Sweep":
    from qnbounds._methods.programs import bounds_by_program

    settings = _settings(case, args)
    if args.proof or args.level is not None or args.grid:
        program = {"level": args.level, "grid": args.grid}
        result = bounds_by_program(
            case.graph, case.population, **program, **settings, progress=True
        )
    else:
        result = qb.bounds(case.graph, case.population, **settings)
    return qb.Sweep([case], [result])


def _sweep(G: "Graph", cases: "list[Case]", args: Namespace) -> "qb.Sweep":
    from qnbounds._planning.running import checked_settings, prove_case, run_cases
    from qnbounds._planning.target import parse_target
    from qnbounds._support.parallel import open_executor

    limits = options.by_node(G, args.max_response_time), options.by_node(G, args.min_throughput)
    target = parse_target(cases[0].network, *limits) if _has_target(args) else ()
    program = {"level": args.level, "grid": args.grid}
    settings = checked_settings(cases[0], **_settings(cases[0], args), **program, target=target)
    if args.proof:
        results = [prove_case(settings, cases[0])]
    else:
        with open_executor(args.jobs, args.scheduler) as executor:
            results = run_cases(cases, settings, executor, args.results, progress=True)
    return qb.TargetCheck(cases, results, target) if target else qb.Sweep(cases, results)


def _save(found: "qb.Sweep", args: Namespace) -> None:
    if args.csv:
        found.to_csv(args.csv)
    if args.plot:
        found.plot(args.plot, title=Path(args.model).name)
    if args.proof:
        qb.save_proof(found.results[0], args.proof)


def _show(found: "qb.Sweep", args: Namespace) -> None:
    if args.json:
        plain = found.to_dict()["results"]
        print_json(plain if len(plain) > 1 else plain[0])
        if short := sum(not result.gap_reached for result in found):
            where = f" at {short} of {len(found)} points" if len(found) > 1 else ""
            warn(f"the asked gap was not reached{where}; the brackets are valid, but wider")
    elif len(found) > 1:
        print_table(found._table())
    else:
        print_table(found.results[0]._table())
        if isinstance(found, qb.TargetCheck):
            print(f"The target {printable(found.target)} is {found.verdicts[0]}.")
            _hint_at_measures(found.results[0], args)


def _hint_at_measures(result: "qb.Bounds", args: Namespace) -> None:
    if not args.measure and any(queue.gap > 1 for queue in result.queue_length.known().values()):
        hint("Only the throughput was narrowed; `--measure all` narrows the queue lengths too.")
