"""``qnbounds bounds``: proven brackets at one point or many, and verdicts on a target."""

import time
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from qnbounds._cli import formulations, options
from qnbounds._cli.output import print_json, print_table, warn
from qnbounds._support.errors import ModelError
from qnbounds._support.tables import printable

if TYPE_CHECKING:
    from qnbounds._model.network import Network
    from qnbounds._model.validate import Graph
    from qnbounds._planning.cases import Case
    from qnbounds._planning.results import Sweep

HELP = "prove bounds on throughput, response time, loss, utilizations and queue lengths"
EXAMPLES = """\
  qnbounds bounds model.toml -n 50 --gap 0.5% --json
  qnbounds bounds model.toml --set app.servers=8 --measure response_time --measure tail:db:10
  qnbounds bounds model.toml -n 1:200 --gap 10% --csv sweep.csv --plot sweep.png
  qnbounds bounds model.toml -n 10:200:10 --vary app.servers=2:8 --max-response-time 0.5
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
        help="also narrow response_time, throughput, loss, utilization:STATION, "
        "queue_length:NODE, residence_time[:NODE] or tail:STATION:X, the probability of at least "
        "X jobs; may be repeated; `all` is every utilization and queue",
    )
    options.add_target(parser)
    _add_solving(parser.add_argument_group("solving"))
    _add_output(parser.add_argument_group("output"))


def _add_solving(group: options.Options) -> None:
    unset = f"{_DEFAULT_GAP}; with a target, none, or {_TARGET_PLOT_GAP} for a plot of bands"
    options.add_gap(group, None, unset)
    options.add_time_limit(group)
    options.add_solver(group)
    formulations.add_options(group, "every method")
    options.add_parallel(group)


def _add_output(group: options.Options) -> None:
    options.add_json(group)
    options.add_file(group, "--csv", "write a row for each point")
    options.add_file(group, "--plot", "draw the proven bands or the verdicts (.png, .svg or .pdf)")
    group.add_argument(
        "--plot-kind",
        choices=("bands", "map"),
        help="default: a map of verdicts for a target over two varied quantities, else bands",
    )
    group.add_argument("--simulate", action="store_true", help="add simulated points to the plot")
    options.add_file(group, "--results", "append results here; the same command resumes from it")
    options.add_file(group, "--proof", "use only programs, and save a proof for `qnbounds verify`")


def run(args: Namespace) -> int:
    from qnbounds._planning.cases import without_overloaded

    started, G = time.monotonic(), options.read_model(args)
    cases = options.cases_in(G, args, keep_overloaded=True)
    has_target = bool(options.target_in(G, args))
    if args.proof or not (has_target or args.vary):
        cases = without_overloaded(cases)
    is_sweep = len(cases) > 1 or bool(args.results) or args.scheduler is not None
    if args.proof and is_sweep:
        raise ModelError(
            "--proof takes one population, given with -n, and no --vary, --results or --scheduler"
        )
    draws_bands = _checked_plot(cases, args, has_target=has_target) == "bands"
    if args.gap is None and has_target:
        args.gap = _TARGET_PLOT_GAP if draws_bands else None
    elif args.gap is None and args.level is None and not args.grid:
        args.gap = _DEFAULT_GAP
    found = _solved(G, cases, args, started, is_sweep=is_sweep)
    try:
        _save(found, args)
    finally:  # a file that cannot be written must not cost the result
        _show(found, args)
    return 0


def _checked_plot(cases: "list[Case]", args: Namespace, *, has_target: bool) -> str | None:
    """Return the kind of plot, if there is one and it can be drawn."""
    from qnbounds._planning.plots.bands import check_plottable
    from qnbounds._planning.results import plot_kind
    from qnbounds._planning.simulating import require_simulation

    if not args.plot:
        if args.simulate or args.plot_kind:
            raise ModelError("--simulate and --plot-kind change a plot; add --plot FILE")
        return None
    kind = plot_kind(cases, args.plot_kind, has_target=has_target, simulate=args.simulate)
    check_plottable(cases, as_bands=kind == "bands")
    if args.simulate:
        require_simulation(cases)
    return kind


def _measures(G: "Graph", network: "Network", texts: list[str]) -> list[object]:
    """Return the default measures, and then those of ``--measure``."""
    from qnbounds._model.measures import parse_measures

    queues = [station for station in network.stations if not station.is_delay]
    nodes = [network.nodes[node].name for station in queues for node in station.nodes]
    measures: list[object] = [*parse_measures(network, None)]
    for text in texts:
        if text == "all":
            measures += [("utilization", station.name) for station in queues]
            measures += [("queue_length", node) for node in nodes]
        elif (kind := text.replace("-", "_")) in ("residence_time", "queue_length"):
            measures += [(kind, node) for node in nodes]
        else:
            measures.append(options.measure_in(G, text))
    return measures


def _solved(
    G: "Graph", cases: "list[Case]", args: Namespace, started: float, *, is_sweep: bool
) -> "Sweep":
    from qnbounds._planning.results import Sweep, TargetCheck
    from qnbounds._planning.running import run_cases
    from qnbounds._planning.solving import bounds_of, checked_settings, prove_case
    from qnbounds._planning.target import parse_target
    from qnbounds._support.parallel import open_executor

    first, limits = cases[0], options.target_in(G, args)
    target = parse_target(first.network, **limits) if limits else ()
    measures = _measures(G, first.network, args.measure) if args.measure else None
    solver, program = options.solver_of(args), formulations.chosen(args)
    settings = checked_settings(
        cases, args.gap, args.time_limit, measures, solver, target, **program
    )
    if args.proof and target:
        results = [prove_case(settings, first)]
    elif is_sweep or target or first.overload:
        with open_executor(min(args.jobs, len(cases)), args.scheduler) as executor:
            results = run_cases(cases, settings, executor, args.results, progress=True)
    else:
        for_proof = bool(args.proof)
        results = [
            bounds_of(settings, first, settings.measures, for_proof=for_proof, progress=True)
        ]
    seconds = time.monotonic() - started
    if not is_sweep:  # the command's time includes the reading of the model
        results[0].seconds = seconds
    return (
        TargetCheck(cases, results, target, seconds) if target else Sweep(cases, results, seconds)
    )


def _save(found: "Sweep", args: Namespace) -> None:
    if args.csv:
        found.to_csv(args.csv)
    if args.plot:
        found.plot(
            args.plot, title=options.title_of(args), kind=args.plot_kind, simulate=args.simulate
        )
    if args.proof:
        from qnbounds._proofs import save_proof

        save_proof(found.results[0], args.proof)


def _show(found: "Sweep", args: Namespace) -> None:
    if args.json:
        plain = found.to_dict()["results"]
        print_json(plain if len(plain) > 1 else plain[0])
        if short := sum(not result.gap_reached for result in found):
            where = f" at {short} of {len(found)} points" if len(found) > 1 else ""
            warn(f"the asked gap was not reached{where}; the brackets are valid, but wider")
        return
    is_plain = not (args.proof or any(formulations.chosen(args).values()))
    is_one_result = len(found) == 1 and not found._cases[0].overload
    print_table((found.results[0] if is_one_result else found)._table(), is_plain=is_plain)
    if found.target and len(found) == 1:
        print(f"The target {printable(found.target)} is {found.verdicts[0]}.")
