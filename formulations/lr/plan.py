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
    """

    level: str
    tracked: tuple[tuple[int, ...], ...]
    focus: tuple[int, ...] = ()
    lean: bool = False

    def reaches(self, level: str) -> bool:
        return LEVELS.index(self.level) >= LEVELS.index(level)

    def tracking(self, model: Model) -> Bools:
        """Return whether the tables of station i track the phase of station m."""
        tracks = np.eye(model.stations, dtype=bool)
        for station, others in enumerate(self.tracked):
            tracks[station, list(others)] = True
        return tracks & (model.phases > 1)

    def has_excess(self, model: Model) -> Bools:
        """Return whether the table W_ij exists."""
        return ~np.eye(model.stations, dtype=bool) & (model.is_delay | self.reaches("joint"))

    def reads(self, model: Model) -> Bools:
        """Return whether the tables of station i hold the contents jointly with station m."""
        in_focus = np.isin(np.arange(model.stations), self.focus)[:, None]
        needed = (model.routing.T > 0) | self.tracking(model) | (not self.lean)
        return in_focus & needed & ~np.eye(model.stations, dtype=bool)

    def has_content(self, model: Model) -> Bools:
        """Return whether they hold n_j jointly with station m, by (i, j, m); j = m counts."""
        if not self.focus:
            return np.zeros((0, 0, 0), dtype=bool)
        return ~np.eye(model.stations, dtype=bool)[:, :, None] & self.reads(model)[:, None, :]
