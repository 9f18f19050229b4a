"""``qnbounds size``: how much of one parameter a target needs, or allows."""

from argparse import ArgumentParser, Namespace

from qnbounds._cli import options
from qnbounds._cli.options.parameters import parse_ends
from qnbounds._cli.output import print_json, print_table
from qnbounds._support.errors import ModelError

HELP = "search one parameter for the values that are proven to meet and to miss a target"
EXAMPLES = """\
  qnbounds size model.toml --vary app.servers=1:64 --max-response-time 0.25
  qnbounds size model.toml --vary population=1:1000 --max-response-time 0.5 --simulate
  qnbounds size api.toml --vary gateway.capacity=1:500 --max-loss 0.1%"""


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument(
        "--vary",
        required=True,
        action="append",
        type=parse_ends,
        metavar="NAME=LOW:HIGH",
        help="the parameter and its range, as in app.servers=1:64, population=1:500, "
        "web.arrival_rate=10:200 or db.service.mean=0.001:0.05",
    )
    options.add_population(parser)
    options.add_reference(parser)
    options.add_target(parser)
    solving = parser.add_argument_group("solving")
    solving.add_argument(
        "--tolerance",
        type=options.fraction,
        default=0.005,
        help="how close the two values of a rate or a time must be (default: 0.5%%)",
    )
    options.add_time_limit(solving, per="value")
    options.add_solver(solving)
    solving.add_argument(
        "--simulate", action="store_true", help="estimate by simulation what stays undecided"
    )
    output = parser.add_argument_group("output")
    options.add_json(output)
    options.add_file(output, "--csv", "write a row for each value tried")


def run(args: Namespace) -> int:
    from qnbounds._planning.sizing import size

    if len(args.vary) > 1:
        raise ModelError("size searches one parameter; `qnbounds bounds` takes several --vary")
    G = options.read_model(args)
    found = size(
        G,
        *args.vary[0],
        **options.target_in(G, args),
        population=options.population_in(G, args.population),
        reference=options.named(args.reference, G),
        tolerance=args.tolerance,
        time_limit=args.time_limit,
        solver=options.solver_of(args),
        simulate=args.simulate,
    )
    try:
        if args.csv:
            found.to_csv(args.csv)
    finally:  # a file that cannot be written must not cost the result
        if args.json:
            print_json(found.to_dict())
        else:
            print_table(found._table(), is_plain=True)
    return 0
