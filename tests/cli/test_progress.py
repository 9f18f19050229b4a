"""Progress shows on a terminal, on standard error alone."""

import io
import sys

import pytest

import qnbounds as qb
from tests.planning.models import bursty

CALLS = {
    "throughput in [": lambda **options: qb.lr_bounds(bursty(), 5, gap=0.05, **options),
    "3/3": lambda **options: qb.sweep(qb.cycle([1, 2]), [1, 2, 3], **options),
    "2/2": lambda **options: qb.study(qb.cycle([1, 2]), 3, "basic", "highs-simplex", **options),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("text", CALLS)
def test_a_terminal_shows_progress_unless_it_is_switched_off(text, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal := Terminal())
        CALLS[text](progress=False)
        assert terminal.getvalue() == ""
        CALLS[text]()
    assert text in terminal.getvalue()
    assert capsys.readouterr().out == ""
