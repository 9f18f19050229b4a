"""A bar that counts finished tasks."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial


@contextmanager
def counting(total: int, done: int = 0, *, enabled: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each task. The bar shows only in a terminal."""
    # Rich would take FORCE_COLOR for a terminal, and draw into a log.
    if not (enabled and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        yield partial(progress.advance, progress.add_task("solving", total=total, completed=done))
