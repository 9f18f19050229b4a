"""A line on the terminal that shows a bracket as it narrows."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qnbounds._model.measures import Measure
from qnbounds._results.bracket import Bracket
from qnbounds._results.ledger import Ledger
from qnbounds._support.tables import percent


@contextmanager
def status_line(*, enabled: bool) -> Iterator[Callable[[str], None] | None]:
    """Yield a way to show a text on standard error, if that is a terminal; then clear the line."""
    if not (enabled and sys.stderr is not None and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("solving", total=None)
        yield lambda text: progress.update(task, description=text)


@contextmanager
def showing_progress(ledger: Ledger, *, enabled: bool) -> Iterator[None]:
    """Follow the ledger on the status line."""
    with status_line(enabled=enabled) as show:
        if show is None:
            yield
            return

        def follow(measure: Measure, bracket: Bracket) -> None:
            show(f"{measure.kind.replace('_', ' ')} in {bracket}, gap {percent(bracket.gap)}")

        ledger.on_change = follow
        try:
            yield
        finally:
            ledger.on_change = None
