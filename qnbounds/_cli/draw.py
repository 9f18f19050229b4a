"""``qnbounds draw``: a picture of the model, and of where its response time goes."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from qnbounds._cli import options
from qnbounds._cli.output import tell, warn

if TYPE_CHECKING:
    from qnbounds._model.network import Network
    from qnbounds._results.base import Result

HELP = "draw the model, its bottleneck, and where the response time goes"
EXAMPLES = """\
  qnbounds draw model.toml -o model.png
  qnbounds draw model.toml -n 200 --set app.servers=8 -o model.svg
  qnbounds draw model.jsimg --simulate -o model.pdf"""


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=options.output_path(*options.PLOT_SUFFIXES),
        metavar="FILE",
        help="a .png, .svg or .pdf file",
    )
    options.add_population(parser)
    options.add_reference(parser)
    options.add_gap(parser, 0.1)
    options.add_time_limit(parser, 10.0, per="picture")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--simulate", action="store_true", help="show a simulation, not bounds")
    source.add_argument("--no-solve", action="store_true", help="draw the model alone")


def run(args: Namespace) -> int:
    from qnbounds._files.checks import check_model
    from qnbounds._model.validate import validate
    from qnbounds._planning.plots.picture import check_drawable, draw_network

    G = options.read_model(args)
    network, population = check_model(G), options.population_in(G, args.population)
    check_drawable(network)
    result = None
    if population is None and G.graph.get("population") is None and network.population:
        if not args.no_solve:
            warn("the model has no population, so it is drawn alone; give the jobs with -n")
    else:
        network = validate(G, population, options.named(args.reference, G))
        result = None if args.no_solve else _solved(network, args)
    draw_network(network, args.output, result, options.title_of(args))
    tell(f"wrote {args.output}")
    return 0


def _solved(network: "Network", args: Namespace) -> "Result[Any] | None":
    from qnbounds._methods.select import bound_network
    from qnbounds._methods.simulation import simulate_network
    from qnbounds._planning.cases import overload_of
    from qnbounds._planning.plots.picture import measures_to_draw

    if overload := overload_of(network):
        warn(f"the model is drawn alone, since {overload}")
        return None
    if args.simulate:
        run = simulate_network(network, time_limit=args.time_limit, seed=0, progress=True)
        for note in run.notes:
            warn(note)
        return run
    measures = measures_to_draw(network)
    result = bound_network(
        network, gap=args.gap, time_limit=args.time_limit, measures=measures, progress=True
    )
    if not result.gap_reached:
        more_time = "a larger --time-limit may narrow them, and " * result.timed_out
        warn(f"some brackets are wider than the gap; {more_time}--simulate draws an estimate")
    return result
