"""``qnbounds fit``: fit a service process to measured times."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from qnbounds._cli import options
from qnbounds._cli.output import print_json, warn

HELP = "fit a service process (a MAP) to measured service times"
EXAMPLES = """\
  qnbounds fit db.csv
  qnbounds fit log.csv --column seconds --max-phases 4
  qnbounds fit k6.csv --where metric_name=http_req_duration --unit ms
  qnbounds fit access.log --column rt --skip-bad-rows
  qnbounds fit db.csv --toml"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "trace", metavar="TRACE", help="a text file, CSV file or log with one time a row"
    )
    parser.add_argument(
        "--column", type=_column, help="its name, key or number from 1 (default: detected)"
    )
    parser.add_argument(
        "--where",
        action="append",
        metavar="COLUMN=VALUE",
        help="keep only these rows; repeat it for more columns, or for more values of one",
    )
    parser.add_argument(
        "--unit", help="of plain numbers, which then become seconds: ns, us, ms, s, min or h"
    )
    parser.add_argument(
        "--skip-bad-rows", action="store_true", help="leave out rows with no time, and count them"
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
    from qnbounds._files.traces.reader import load_trace
    from qnbounds._service.report import TraceFit

    times, source = load_trace(
        args.trace, args.column, args.decimal, args.where, args.unit, args.skip_bad_rows
    )
    fit = TraceFit(times, args.max_phases, source)
    for warning in fit.warnings:
        warn(warning)
    if args.json:
        print_json(fit.to_dict())
    elif not args.toml:
        print(replace(fit._table(), notes=fit._notes()).text())
    else:
        print(f"service = {{ D0 = {fit.process.D0.tolist()}, D1 = {fit.process.D1.tolist()} }}")
    return 0


def _column(text: str) -> str | int:
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else text
