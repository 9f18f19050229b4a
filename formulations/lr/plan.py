"""Which tables and row families a program has."""

from dataclasses import dataclass

import numpy as np

from qnbounds._support.arrays import Bools
from qnbounds.formulations.lr.model import Model

LEVELS = ("basic", "pairwise", "joint", "triple")


@dataclass(frozen=True)
class Plan:
    """A level, and the choices that it leaves open.

    ``tracked[i]`` lists the other stations whose phases the tables of station i track; the same
    list everywhere is the set J. At ``triple``, only the stations in ``focus`` get that level's
    tables, and with ``lean`` only those tables that its balance rows read.

    With ``partners``, not every two stations have tables about each other: only those that it
    lists, that a route joins, or of which one tracks the other. A row that needs more is left out.
    ``chained`` chooses between two equivalent forms of the rows ``marginal``.
    """

    level: str
    tracked: tuple[tuple[int, ...], ...]
    focus: tuple[int, ...] = ()
    lean: bool = False
    partners: tuple[tuple[int, ...], ...] | None = None
    chained: bool = False

    def reaches(self, level: str) -> bool:
        return LEVELS.index(self.level) >= LEVELS.index(level)

    def tracking(self, model: Model) -> Bools:
        """Return whether the tables of station i track the phase of station m."""
        return (np.eye(model.stations, dtype=bool) | _listed(self.tracked)) & (model.phases > 1)

    def paired(self, model: Model) -> Bools:
        """Return whether the table T_im exists; then so does T_mi."""
        apart = ~np.eye(model.stations, dtype=bool)
        if self.partners is None:
            return apart
        needed = _listed(self.partners) | (model.routing > 0) | self.tracking(model)
        both: Bools = (needed | needed.T) & apart
        return both

    def follows(self, model: Model) -> Bools:
        """Return whether the tables of station i hold the work of all that changes n_j, j != i."""
        apart = ~np.eye(model.stations, dtype=bool)
        lacking = apart & ~self.paired(model)
        follows: Bools = apart & ~lacking & (lacking @ model.routing == 0)
        return follows

    def has_excess(self, model: Model) -> Bools:
        """Return whether the table W_ij exists."""
        return self.paired(model) & (model.is_delay | self.reaches("joint"))

    def reads(self, model: Model) -> Bools:
        """Return whether the tables of station i hold the contents jointly with station m."""
        in_focus = np.isin(np.arange(model.stations), self.focus)[:, None]
        needed = (model.routing.T > 0) | self.tracking(model) | (not self.lean)
        return in_focus & needed & self.paired(model)

    def has_content(self, model: Model) -> Bools:
        """Return whether they hold n_j jointly with station m, by (i, j, m); j = m counts."""
        if not self.focus:
            return np.zeros((0, 0, 0), dtype=bool)
        return self.follows(model)[:, :, None] & self.reads(model)[:, None, :]


def _listed(lists: tuple[tuple[int, ...], ...]) -> Bools:
    matrix = np.zeros((len(lists), len(lists)), dtype=bool)
    for station, others in enumerate(lists):
        matrix[station, list(others)] = True
    return matrix
