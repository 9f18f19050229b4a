"""``qnbounds study``: compare solvers on a set of programs, or export the set."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from qnbounds._cli import options
from qnbounds._cli.output import print_json, print_table, warn
from qnbounds._cli.populations import parse_populations
from qnbounds._methods.registry import FORMULATIONS, all_grids, levels_text
from qnbounds._support.errors import ModelError, check_count, check_number, shown

if TYPE_CHECKING:
    from qnbounds._studies import Study

HELP = "compare solvers on models, populations and levels, or export those programs"
EXAMPLES = """\
  qnbounds study a.toml b.toml -n 10,100 --levels pairwise,joint --results s.jsonl -j 2
  qnbounds study a.toml --solvers "highs-ipx,highs-ipx presolve=on,pyomo:glpk"
  qnbounds study --read s.jsonl --plot profile.png --csv rows.csv
  qnbounds study --random 1:20 --stations 4 -n 50 --export instances --format mps"""
_PROGRAM_OPTIONS = ("populations", "formulations", "levels", "grids", "measure", "senses")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("models", nargs="*", metavar="MODEL", help="model files")
    options.add_set(parser)
    _add_families(parser.add_argument_group("seeded models"))
    _add_programs(parser.add_argument_group("programs"))
    solving = parser.add_argument_group("solving")
    _add_list(
        solving,
        "--solvers",
        "frontal, highs-simplex, highs-ipx, highs-ipx-plain, highs-hipo, clarabel or pyomo:NAME; "
        "option=value words may follow a name (default: all but pyomo:NAME)",
    )
    options.add_time_limit(solving, 60.0, per="solve")
    options.add_parallel(solving)
    _add_output(parser.add_argument_group("output"))


def _add_families(group: options.Options) -> None:
    for flag, kind in (("--random", "networks"), ("--random-lines", "re-entrant lines")):
        group.add_argument(
            flag, type=_numbers, metavar="SEEDS", help=f"add random {kind}: 7, 1:20 or 1,5,9"
        )
    for flag, reader, text in (
        ("--stations", int, "stations of each (default: 3 in a network, 2 in a line)"),
        ("--bursty", int, "stations of a network that have a MAP (default: 1)"),
        ("--think", options.non_negative, "think time of a network (default: none)"),
        ("--buffers", int, "buffers of a line (default: 4)"),
    ):
        group.add_argument(flag, type=reader, help=text)


def _add_programs(group: options.Options) -> None:
    group.add_argument(
        "-n",
        "--population",
        dest="populations",
        type=_numbers,
        metavar="N",
        help="jobs: 50, 10,100,1e6 or 10:50:10 (default: each file's)",
    )
    group.add_argument(
        "--formulations",
        "--formulation",
        type=_names,
        action="extend",
        metavar="A,B",
        help=f"{', '.join(FORMULATIONS)} (default: the first that fits)",
    )
    _add_list(group, "--levels", f"{levels_text()} (default: chosen for each model)")
    _add_list(
        group, "--grids", f"{', '.join(all_grids())}, where there is one (default: the first)"
    )
    group.add_argument(
        "--measure",
        choices=("throughput", "response_time", "loss"),
        type=lambda text: text.replace("-", "_"),
        help="of the first class (default: its throughput, or its response time if it is open)",
    )
    _add_list(group, "--senses", "min, max (default: both)")


def _add_output(group: options.Options) -> None:
    source = group.add_mutually_exclusive_group()
    source.add_argument(
        "--results",
        type=options.output_path(),
        metavar="FILE",
        help="append rows here as they finish; the same command resumes from it",
    )
    source.add_argument("--read", metavar="FILE", help="show a stored study, and solve nothing")
    source.add_argument(
        "--export", metavar="FOLDER", help="write the programs and a manifest, and solve nothing"
    )
    group.add_argument("--format", choices=("lp", "mps"), help="for --export (default: lp)")
    options.add_file(group, "--csv", "write the rows")
    options.add_file(group, "--plot", "draw the performance profile (.png, .svg or .pdf)")
    group.add_argument(
        "--tolerance",
        type=options.non_negative,
        default=1e-4,
        help="the certificate loss up to which a row counts as solved (default: 1e-4)",
    )
    options.add_json(group)


def _add_list(group: options.Options, flag: str, text: str) -> None:
    group.add_argument(flag, type=_names, action="extend", metavar="A,B", help=text)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _numbers(text: str) -> list[Any]:
    if "=" in text:
        raise ArgumentTypeError(f"cannot read {shown(text)}; write 7, 1:20 or 1,5,9")
    return parse_populations(text)


def run(args: Namespace) -> int:
    from qnbounds._studies import read_study

    _check(args)
    if args.export is not None:
        return _export(args)
    if args.plot:
        from qnbounds._support.plotting import new_figure

        new_figure(1, 1)  # a missing matplotlib is better known before the solves
    _report(_solve(args) if args.read is None else read_study(args.read), args)
    return 0


def _check(args: Namespace) -> None:
    given = {name for name, value in vars(args).items() if value not in (None, [])}
    for name, needed in (
        ("stations", ("random", "random_lines")),
        ("bursty", ("random",)),
        ("think", ("random",)),
        ("buffers", ("random_lines",)),
        ("format", ("export",)),
        ("set", ("models",)),
    ):
        if name in given and given.isdisjoint(needed):
            missing = "a model file" if name == "set" else f"--{needed[0].replace('_', '-')}"
            raise ModelError(f"--{name} has no effect without {missing}")
    plan = {"models", "random", "random_lines", *_PROGRAM_OPTIONS}
    for name, excluded in (("read", {*plan, "solvers"}), ("export", {"solvers", "csv", "plot"})):
        if name in given and (extra := sorted(given & excluded)):
            raise ModelError(f"--{name} solves nothing, so it takes no {extra[0]} argument")
    check_number("--tolerance", args.tolerance, positive=True)
    for model in args.models or [""]:
        if model.endswith(".jsonl"):
            raise ModelError(f"a result file is not a model; to see it, write --read {model}")
        options.check_distinct(model, args.results, args.read, args.csv, args.plot)


def _models(args: Namespace) -> dict[str, Any]:
    from qnbounds._studies import random_network, random_reentrant_line
    from qnbounds._studies.instances import by_name

    models: list[Any] = list(dict.fromkeys(args.models))
    for seeds, family, names in (
        (args.random, random_network, ("stations", "bursty", "think")),
        (args.random_lines, random_reentrant_line, ("stations", "buffers")),
    ):
        shape = {name: value for name in names if (value := getattr(args, name)) is not None}
        models += [family(seed, **shape) for seed in seeds or ()]
    if not models:
        raise ModelError("there is no model; name a file, or give --random SEEDS or --read FILE")
    return {
        name: options.read_model(args, model) if isinstance(model, str) else model
        for name, model in by_name(models).items()
    }


def _programs(args: Namespace) -> dict[str, Any]:
    return {name: value for name in _PROGRAM_OPTIONS if (value := getattr(args, name)) is not None}


def _export(args: Namespace) -> int:
    from qnbounds._studies import export_instances
    from qnbounds._support.tables import printable

    manifest = export_instances(
        args.export, _models(args), format=args.format or "lp", **_programs(args)
    )
    for skipped in manifest["skipped"]:
        warn(f"skipped {skipped['model']} at N = {skipped['population']}: {skipped['reason']}")
    if args.json:
        print_json(manifest)
    else:
        count = len(manifest["instances"])
        print(f"Wrote {count:,} programs and manifest.json to {printable(args.export)}")
    return 0


def _solve(args: Namespace) -> "Study":
    from qnbounds._studies import study

    models = _models(args)
    with _executor(args) as executor:
        return study(
            models,
            solvers=args.solvers,
            time_limit=args.time_limit,
            executor=executor,
            path=args.results,
            **_programs(args),
        )


def _executor(args: Namespace) -> AbstractContextManager[Executor | None]:
    from qnbounds._support.parallel import MAX_JOBS, open_executor

    if args.jobs > 1:  # each solve has a process already, so a thread to wait for it is enough
        return ThreadPoolExecutor(check_count("--jobs", args.jobs, least=1, most=MAX_JOBS))
    return open_executor(scheduler=args.scheduler)


def _report(study: "Study", args: Namespace) -> None:
    from qnbounds._studies.result import summary_table

    if args.csv:
        study.to_csv(args.csv)
    if args.plot:
        study.plot(args.plot, tolerance=args.tolerance)
    if args.json:
        print_json(study.to_dict() | {"summary": study.summary(args.tolerance)})
    else:
        print_table(summary_table(study, args.tolerance))
