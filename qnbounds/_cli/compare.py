"""``qnbounds compare``: every method that applies, side by side."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from qnbounds._cli import options
from qnbounds._cli.output import print_json, print_table
from qnbounds._cli.wording import reason_alone
from qnbounds._support.tables import printable

if TYPE_CHECKING:
    from qnbounds._planning.cases import Case
    from qnbounds._results.comparison import Comparison

HELP = "run every method that applies, and flag estimates outside the proven bracket"
EXAMPLES = """\
  qnbounds compare model.toml -n 50
  qnbounds compare model.toml -n 10,100 --time-limit 5
  qnbounds compare model.jmva --json"""


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_populations(parser)
    options.add_reference(parser)
    options.add_gap(parser)
    options.add_time_limit(parser)
    options.add_solver(parser)
    options.add_json(parser)
    options.add_file(parser, "--csv", "write a row for each population, method and class")
    parser.add_argument(
        "--skipped", action="store_true", help="also say why each other method did not run"
    )


def run(args: Namespace) -> int:
    from qnbounds._methods.compare import compare_network
    from qnbounds._support.atomic import write_text
    from qnbounds._support.csv_text import csv_text

    cases = options.cases_in(options.read_model(args), args)
    settings = {"gap": args.gap, "time_limit": args.time_limit, "solver": options.solver_of(args)}
    plain, records = [], list[dict[str, object]]()
    for position, case in enumerate(cases):
        comparison = compare_network(case.network, **settings, progress=True)
        records += [case.coordinates | record for record in comparison.to_records()]
        if args.json:
            plain.append(case.what_if | comparison.to_dict())
        else:
            print("\n" * bool(position), end="")
            _show(case, comparison, args)
    if args.json:
        print_json(plain if len(plain) > 1 else plain[0])
    if args.csv:
        write_text(args.csv, csv_text(records))
    return 0


def _show(case: "Case", comparison: "Comparison", args: Namespace) -> None:
    if case.heading:
        print(printable(case.heading))
    print_table(comparison._table())
    if args.skipped:
        for method, reason in comparison.skipped.items():
            print(printable(f"Skipped {method}: {reason_alone(reason)}"))
    print(end="", flush=True)
