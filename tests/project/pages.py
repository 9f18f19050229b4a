"""Runs the examples of a Markdown page, in order and in one namespace.

| block | what happens |
|---|---|
| `pycon` | runs as a doctest |
| `python` | runs; a `text` block right after it must be its output |
| `console` | each `qnbounds` line runs, and must print what follows it, if anything does |
| any, with `title="NAME"` | is saved as the file NAME |

`...` in an output stands for any text. A command that cannot run here goes in an `sh` block.
"""

import contextlib
import doctest
import io
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

from qnbounds._cli import main

FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE

_BLOCK = re.compile(
    r"^ *```(?P<language>\w*)(?P<info>[^\n]*)\n(?P<body>.*?)^ *```$"
    r"(?:\s*^ *```text\n(?P<output>.*?)^ *```$)?",
    re.MULTILINE | re.DOTALL,
)
_PROMPT = re.compile(r"^(?:\$ |(?=qnbounds [a-z-]))", re.MULTILINE)


def run_page(text: str, name: str) -> None:
    """Raise at the first example that fails."""
    namespace = {"__name__": "__main__"}
    for block in _BLOCK.finditer(text):
        body, line = textwrap.dedent(block["body"]), text.count("\n", 0, block.start("body"))
        if title := re.search(r'title="(.+?)"', block["info"]):
            Path(title[1]).write_text(body, "utf-8")
        elif block["language"] == "pycon" or body.startswith(">>>"):
            run_doctest(doctest.DocTestParser().get_doctest(body, {}, name, name, line), namespace)
        elif block["language"] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile("\n" * line + body, name, "exec"), namespace)
            _compare(block["output"], printed.getvalue(), f"{name}:{line}")
        elif block["language"] == "console":
            _run_console(body, f"{name}:{line}")


def run_doctest(test: doctest.DocTest, namespace: dict) -> None:
    test.globs = namespace
    report = io.StringIO()
    runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
    failed, _ = runner.run(test, out=report.write, clear_globs=False)
    assert not failed, report.getvalue()


def _run_console(body: str, where: str) -> None:
    for entry in _PROMPT.split(body.replace("\\\n", " "))[1:]:
        command, _, expected = entry.partition("\n")
        if command.startswith("qnbounds "):
            assert "--scheduler" not in command, f"{where}: needs a cluster; use an sh block"
            status, printed = _run_command(command)
            assert status == 0 or expected.strip(), f"{where}: {command}\n{printed}"
            _compare(expected, printed, f"{where}: {command}")


def _run_command(command: str) -> tuple[int, str]:
    words = shlex.split(command, comments=True)
    if {"|", ">", "&&"} & set(words):
        script = f'qnbounds() {{ "$0" -m qnbounds "$@"; }}; {command}'
        shell = ["bash", "-o", "pipefail", "-c", script, sys.executable]
        done = subprocess.run(shell, capture_output=True, text=True)
        return done.returncode, done.stderr + done.stdout
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(printed):
        return main(words[1:]), printed.getvalue()


def _compare(expected: str | None, printed: str, where: str) -> None:
    if expected and expected.strip():
        matches = doctest.OutputChecker().check_output(expected, printed, FLAGS)
        assert matches, f"{where}\nexpected:\n{expected}\nprinted:\n{printed}"
