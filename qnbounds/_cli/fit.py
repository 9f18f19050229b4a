"""``qnbounds fit``: fit a service process to measured times."""

from argparse import ArgumentParser, Namespace

from qnbounds._cli import options
from qnbounds._cli.output import print_json, warn

HELP = "fit a service process (a MAP) to measured service times"
EXAMPLES = """\
  qnbounds fit db.csv
  qnbounds fit log.csv --column seconds --max-phases 4
  qnbounds fit db.csv --toml"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("trace", metavar="TRACE", help="a text or CSV file with one time a row")
    parser.add_argument(
        "--column", type=_column, help="its name, or its number from 1 (default: the numeric one)"
    )
    parser.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help='"." or "," (default: detected)'
    )
    parser.add_argument(
        "--max-phases",
        type=options.positive_count,
        metavar="N",
        help="fewer phases make bounds quicker (default: 16, or more for a CV below 0.25)",
    )
    form = parser.add_mutually_exclusive_group()
    options.add_json(form)
    form.add_argument("--toml", action="store_true", help="print a line for a model file instead")


def run(args: Namespace) -> int:
    from qnbounds._files.traces.reader import read_trace
    from qnbounds._service.report import fit_trace

    times = read_trace(args.trace, args.column, decimal=args.decimal)
    fit = fit_trace(times, max_phases=args.max_phases)
    if not (args.json or args.toml):
        print(fit)
        return 0
    for warning in fit.warnings:
        warn(warning)
    if args.json:
        print_json(fit.to_dict())
    else:
        print(f"service = {{ D0 = {fit.process.D0.tolist()}, D1 = {fit.process.D1.tolist()} }}")
    return 0


def _column(text: str) -> str | int:
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else text
