"""``qnbounds compare``: every method that applies, side by side."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import qnbounds as qb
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
    parser.add_argument(
        "--csv",
        type=options.output_path(),
        metavar="FILE",
        help="write a row for each population, method and chain",
    )
    parser.add_argument(
        "--skipped", action="store_true", help="also say why each other method did not run"
    )


def run(args: Namespace) -> int:
    from qnbounds._methods.compare import compare
    from qnbounds._support.atomic import write_text
    from qnbounds._support.csv_text import csv_text

    options.check_distinct(args.model, args.csv)
    cases = options.cases_in(options.read_model(args), args)
    settings = {"gap": args.gap, "time_limit": args.time_limit, "solver": options.solver_of(args)}
    plain, records = [], list[dict[str, object]]()
    for position, case in enumerate(cases):
        comparison = compare(case.graph, case.population, **settings, progress=True)
        records += _records(case, comparison)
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
    if case.change:
        print(printable("What if {} = {:g}".format(*case.change)))
    print_table(comparison._table())
    if args.skipped:
        for method, reason in comparison.skipped.items():
            print(printable(f"Skipped {method}: {reason_alone(reason)}"))
    print(end="", flush=True)


def _records(case: "Case", comparison: "Comparison") -> Iterator[dict[str, object]]:
    """An estimate has its own column, so that it cannot pass for a side of a bracket."""
    for row in comparison:
        for chain in row.chain_throughput:
            record = {
                **case.coordinates,
                "chain": str(chain),
                "method": row.method,
                "kind": row.kind,
            }
            for quantity in ("throughput", "response_time"):
                value = getattr(row.result, f"chain_{quantity}").known()[chain]
                record[quantity] = None if isinstance(value, qb.Bracket) else value
                for side in ("lower", "upper"):
                    record[f"{quantity}_{side}"] = getattr(value, side, None)
            yield record | {"outside": row.outside.get(chain), "seconds": row.seconds}
