"""Running a study, and opening a stored one."""

import math
import secrets
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from itertools import product
from typing import Any

from qnbounds._studies.instances import Models, Names, make_plan
from qnbounds._studies.result import Study
from qnbounds._studies.settings import Solvers, choose_solvers, describe
from qnbounds._studies.solving import Solve, run_solve
from qnbounds._support.atomic import PathLike
from qnbounds._support.errors import ModelError, check_number
from qnbounds._support.journal import open_journal, read_journal
from qnbounds._support.parallel import as_finished, check_executor
from qnbounds._support.progress_bar import counting
from qnbounds._support.stoppable import end_children
from qnbounds.formulations import SENSES

_KIND = "study"


def study(
    models: Models,
    populations: int | Iterable[int] | None = None,
    levels: Names | None = None,
    solvers: Solvers | None = None,
    *,
    formulations: Names | None = None,
    grids: Names | None = None,
    measure: object = None,
    senses: Names = SENSES,
    time_limit: float = 60,
    executor: Executor | None = None,
    path: PathLike | None = None,
    progress: bool = True,
) -> Study:
    """Solve the program of each model, population, level, grid and sense by each solver.

    ``models`` are graphs or files, alone, in a list or by name. ``populations`` apply to those with
    one closed class of jobs. The defaults are those of ``export``, and so is that of ``measure``:
    the throughput, or an open class's response time. A solver is a name such as
    ``"highs-ipx"`` or ``"pyomo:glpk"``, which ``option=value`` words may follow, or a back end such
    as ``Highs(options)``; a mapping gives them labels. The default is every built-in setting.

    Each runs once, as configured, in a child process, for at most ``time_limit`` seconds. One that
    is missing, crashes or hangs costs only its own rows. Rows are appended to ``path`` as they
    finish, and the same call goes on from there. A bad model or argument raises ``ModelError``
    before anything is solved.

    >>> from qnbounds import random_network
    >>> result = study(random_network(1), [5, 10], "pairwise", "highs-simplex", senses="max")
    >>> [(row["population"], row["status"]) for row in result.to_records()]
    [(5, 'optimal'), (10, 'optimal')]
    """
    backends = choose_solvers(solvers)
    plan = make_plan(
        models, populations, levels, grids, senses, formulations, measure, len(backends)
    )
    limit = check_number("time_limit", time_limit, positive=True, infinite=True)
    executor = check_executor(executor)
    run = secrets.token_hex(8)
    cases = product(enumerate(plan.instances), plan.senses, backends.items())
    solves = [
        Solve(run, number, *instance, sense, *solver, limit)
        for number, (instance, sense, solver) in enumerate(cases)
    ]
    work = {
        **plan.work,
        "solvers": [[label, describe(backend)] for label, backend in backends.items()],
        "time_limit": limit if math.isfinite(limit) else None,
        "rows": len(solves),
    }
    with open_journal(path, _KIND, work) as journal:
        _stored_study(path, work, journal.results)  # find a damaged row now, not hours later
        left = [solve for solve in solves if str(solve.number) not in journal.results]
        try:
            with (
                counting(len(solves), len(solves) - len(left), enabled=progress) as step,
                closing(as_finished(run_solve, left, executor)) as finished,
            ):
                for solve, record in finished:
                    journal.append(str(solve.number), record)
                    step()
        finally:
            end_children(run)
    return Study(work, journal.results)


def read_study(path: PathLike) -> Study:
    """Open the result file of a study, finished or not. A damaged one raises ``ModelError``."""
    return _stored_study(path, *read_journal(path, _KIND))


def _stored_study(
    path: PathLike | None, work: Mapping[str, Any], results: Mapping[str, Mapping[str, Any]]
) -> Study:
    try:
        return Study(work, results)
    except ModelError as error:
        raise ModelError(f"cannot read {str(path)!r}: {error}") from None
