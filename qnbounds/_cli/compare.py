"""``qnbounds compare``: every method that applies, side by side."""

from argparse import ArgumentParser, Namespace

from qnbounds._cli import options
from qnbounds._cli.output import print_json
from qnbounds._tables import printable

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
        "--skipped", action="store_true", help="also say why each other method did not run"
    )


def run(args: Namespace) -> int:
    from qnbounds._compare import compare

    cases = options.cases_in(options.read_model(args), args)
    settings = {"gap": args.gap, "time_limit": args.time_limit, "solver": options.solver_of(args)}
    plain = []
    for position, case in enumerate(cases):
        comparison = compare(case.graph, case.population, **settings, progress=True)
        if args.json:
            plain.append(case.what_if | comparison.to_dict())
            continue
        lines = [""] if position else []
        if case.change:
            lines.append(printable("What if {} = {:g}".format(*case.change)))
        lines.append(str(comparison))
        if args.skipped:
            lines += [printable(f"Skipped {m}: {why}") for m, why in comparison.skipped.items()]
        print(*lines, sep="\n", flush=True)
    if args.json:
        print_json(plain if len(plain) > 1 else plain[0])
    return 0
