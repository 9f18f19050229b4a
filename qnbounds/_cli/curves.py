"""``qnbounds curves``: throughput curves for every population, and the verdict on efficiency."""

from argparse import ArgumentParser, Namespace

import qnbounds as qb
from qnbounds._cli import options
from qnbounds._cli.output import print_json

HELP = "prove throughput curves for all populations, and whether a policy is efficient"
EXAMPLES = """\
  qnbounds curves line.toml
  qnbounds curves line.toml --level faces1 --plot curves.png"""


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_reference(parser)
    parser.add_argument(
        "--level", help="quadratic, pairs, regions or faces1 (default: as the model's size allows)"
    )
    options.add_time_limit(parser, per="model")
    options.add_json(parser)
    options.add_file(parser, "--plot", "draw the curves (.png, .svg or .pdf)")


def run(args: Namespace) -> int:
    from qnbounds._support.plotting import new_figure

    G = options.read_model(args)
    if args.plot:
        new_figure(1, 1)  # a missing matplotlib is better known before the solves
    reference = options.named(args.reference, G)
    curves = qb.throughput_curves(
        G, reference=reference, level=args.level, time_limit=args.time_limit
    )
    try:
        if args.plot:
            curves.plot(args.plot)
    finally:  # a file that cannot be written must not cost the result
        if args.json:
            print_json(curves.to_dict())
        else:
            print(curves)
    return 0
