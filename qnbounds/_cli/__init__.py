"""The ``qnbounds`` command.

A subcommand is a module here with ``HELP``, ``add_arguments(parser)``, ``run(args) -> int`` and
optionally ``EXAMPLES``. It imports nothing heavy at its top, so that ``--help`` is quick.
"""

import atexit
import gc
import io
import os
import sys
import warnings
from collections.abc import Collection, Sequence
from importlib import import_module

from qnbounds._cli.output import hint, tell, warn
from qnbounds._cli.parser import Parser
from qnbounds._cli.wording import reworded
from qnbounds._support.errors import Error
from qnbounds._support.version import __version__

COMMANDS = (
    "bounds",
    "compare",
    "curves",
    "draw",
    "export",
    "fit",
    "simulate",
    "size",
    "study",
    "verify",
)

_BAD_INPUT = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141

_ALLOCATIONS_PER_COLLECTION = 20_000
_EPILOG = """\
examples:
  qnbounds bounds model.toml -n 50
  qnbounds bounds model.toml -n 1:200 --gap 10% --plot sweep.png
  qnbounds size model.toml --vary app.servers=1:64 --max-response-time 0.25
  qnbounds compare model.jmva

`qnbounds COMMAND --help` describes a command."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if argv is None:  # collecting garbage among the imports is a seventh of a short command
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run(sys.argv[1:] if argv is None else argv)
        print(end="", flush=True)  # a failed write must show here, not at shutdown
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        _discard_output()
        return _BROKEN_PIPE
    except Error as error:
        return _refuse(str(error))
    except MemoryError:
        return _refuse("out of memory; try a smaller model or a lower level")
    except OSError as error:
        _discard_output()
        return _refuse(str(error))
    return status


def build_parser(in_full: Collection[str] = COMMANDS) -> Parser:
    """Return the parser of the command, with the options of the subcommands ``in_full``."""
    parser = Parser(
        prog="qnbounds",
        description="Proven bounds on the performance of queueing networks.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"qnbounds {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        examples = getattr(module, "EXAMPLES", None)
        command = commands.add_parser(
            name,
            help=module.HELP,
            description=f"{module.HELP[0].upper()}{module.HELP[1:].rstrip('.')}.",
            epilog=examples and f"examples:\n{examples}",
        )
        if name in in_full:
            module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _run(argv: Sequence[str]) -> int:
    parser = build_parser(argv)
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:  # after --help or --version
        return int(stop.code or 0)
    if args.command is None:
        parser.print_help(sys.stderr)
        return _BAD_INPUT
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warn(message)
        try:
            return int(args.run(args))
        except KeyboardInterrupt:
            if (kept := getattr(args, "results", None)) and kept.exists():
                hint(f"qnbounds: interrupted; the same command resumes from {kept}")
            raise


def _refuse(message: str) -> int:
    tell(f"qnbounds: error: {reworded(message)}")
    return _BAD_INPUT


def _discard_output() -> None:
    """Keep Python from failing again when it flushes standard output at shutdown."""
    try:
        print(end="", flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
