"""A bar that counts finished tasks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial


@contextmanager
def counting(total: int, done: int = 0, *, enabled: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each task. The bar shows only in a terminal."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if not (enabled and console.is_terminal):
        yield lambda: None
        return
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        yield partial(progress.advance, progress.add_task("solving", total=total, completed=done))
