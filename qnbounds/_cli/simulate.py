"""``qnbounds simulate``: estimates with confidence intervals, and percentiles."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

from qnbounds._cli import options
from qnbounds._cli.output import print_json, print_table, warn
from qnbounds._support.errors import shown

HELP = "simulate the model, for confidence intervals and percentiles of the response time"
EXAMPLES = """\
  qnbounds simulate model.toml -n 50
  qnbounds simulate model.toml --precision 0.5% --percentiles 90,99.9 --seed 1
  qnbounds simulate model.toml --replay --json"""


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_population(parser)
    options.add_reference(parser)
    parser.add_argument(
        "--precision",
        type=_share,
        default=0.01,
        help="stop when throughput and response time are known this closely: 0.01 or 1%% (default)",
    )
    parser.add_argument(
        "--confidence",
        type=_share,
        default=0.99,
        help="how often an interval holds the true value: 0.99 or 99%% (default)",
    )
    options.add_time_limit(parser, per="run")
    parser.add_argument("--seed", type=int, help="repeat the run that printed this seed")
    parser.add_argument(
        "--percentiles",
        type=_numbers,
        default=(50, 95, 99),
        metavar="P,P",
        help="of the response time (default: 50,95,99)",
    )
    parser.add_argument(
        "--replay",
        action="store_true",
        help="use the model's traces as they are, in place of the processes fitted to them",
    )
    options.add_json(parser)


def run(args: Namespace) -> int:
    from qnbounds._methods.simulation import simulate

    G = options.read_model(args)
    result = simulate(
        G,
        options.population_in(G, args.population),
        precision=args.precision,
        confidence=args.confidence,
        time_limit=args.time_limit,
        seed=args.seed,
        percentiles=args.percentiles,
        replay=args.replay,
        reference=options.named(args.reference, G),
        progress=True,
    )
    if args.json:
        print_json(result.to_dict())
    else:
        print_table(result._table())
    return 0


def _share(text: str) -> float:
    number = options.non_negative(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 < number < 1:
        meant = number if 1 <= number < 100 and not text.endswith("%") else 5
        raise ArgumentTypeError(
            f"{shown(text)} is not between 0 and 1; write {meant / 100:g} or {meant:g}%"
        )
    return number


def _numbers(text: str) -> list[float]:
    numbers = [options.non_negative(part.strip("p% ")) for part in text.split(",")]
    if 0 < (highest := max(numbers)) < 1:
        warn(f"percentiles run from 0 to 100; write {100 * highest:g} if you meant that")
    return numbers
