"""``qnbounds export``: a model's linear program as an LP or MPS file."""

from argparse import ArgumentParser, Namespace

from qnbounds._cli import formulations, options
from qnbounds._cli.output import tell

HELP = "write a model's linear program as an LP or MPS file"
EXAMPLES = """\
  qnbounds export model.toml -n 50 -o upper.lp
  qnbounds export model.toml -n 50 -o lower.mps --level joint --sense min
  qnbounds export model.toml -o busy.lp --measure utilization:db"""


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_population(parser)
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        type=options.output_path(".lp", ".mps"),
        metavar="FILE",
        help="an .lp or .mps file; MPS holds a maximization negated",
    )
    formulations.add_options(parser, "the first that covers the model")
    parser.add_argument(
        "--measure",
        help="throughput, response_time, loss (each with :NODE for one of several classes), "
        "utilization:STATION, queue_length:NODE, residence_time:NODE or tail:STATION:X "
        "(default: the first class's throughput, or its response time if it is open)",
    )
    parser.add_argument(
        "--sense",
        choices=("max", "min"),
        default="max",
        help="max for the upper bound (default), min for the lower",
    )
    options.add_reference(parser)


def run(args: Namespace) -> int:
    from qnbounds._methods.programs import program_for
    from qnbounds._model.measures import parse_measures, public_form
    from qnbounds._model.validate import validate

    G = options.read_model(args)
    jobs, reference = options.population_in(G, args.population), options.named(args.reference, G)
    network = validate(G, jobs, reference)
    measure = public_form(network, parse_measures(network, None)[0])
    if args.measure is not None:
        measure = options.measure_in(G, args.measure)
    program = program_for(network, **formulations.chosen(args), measures=[measure])
    program = program.side(measure, args.sense)
    program.write(args.output, measure, args.sense)
    tell(f"wrote {args.output}: {program!r}")
    if args.sense == "max" and args.output.suffix.lower() == ".mps":
        tell("the objective is negated: the upper bound is minus the file's minimum")
    return 0
