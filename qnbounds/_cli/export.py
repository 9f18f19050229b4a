"""``qnbounds export``: a model's linear program as an LP or MPS file."""

from argparse import ArgumentParser, Namespace

from qnbounds._cli import options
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
    parser.add_argument(
        "--level",
        help="LR: basic, pairwise, joint or triple; Morrison-Kumar: quadratic, pairs, regions, "
        "faces1 or faces (default: as the model calls for)",
    )
    parser.add_argument("--grid", choices=("full", "coarse"), help="for LR (default: full)")
    parser.add_argument(
        "--measure",
        default="throughput",
        help="throughput (default), utilization:STATION, queue_length:NODE or tail:STATION:X",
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
    from qnbounds._model.validate import validate

    options.check_distinct(args.model, args.output)
    G = options.read_model(args)
    measure = options.measure_in(G, args.measure)
    program = program_for(
        validate(G, options.population_in(G, args.population), options.named(args.reference, G)),
        level=args.level,
        grid=args.grid,
        measures=[measure],
    )
    program.write(args.output, measure, args.sense)
    tell(f"wrote {args.output}: {program!r}")
    if args.sense == "max" and args.output.suffix.lower() == ".mps":
        tell("the objective is negated: the upper bound is minus the file's minimum")
    return 0
