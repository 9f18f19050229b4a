"""The choices that make one moment program of a network, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from qnbounds._support.errors import ModelError, check_count, check_number
from qnbounds.formulations.moments.model import Model

MAX_DEGREE = 5
_MOST_VIEWS = 1000


class Knots(NamedTuple):
    """Rising totals, above 0, at which test functions of the jobs at some nodes may bend.

    ``outside`` also counts the jobs that wait for those nodes outside a region.
    """

    nodes: tuple[int, ...]
    values: tuple[int, ...]
    outside: bool = False


class View(NamedTuple):
    """What one group of test functions knows of the state.

    That is the band of each of the ``knots``, the phases of the stations in ``phases``, and
    polynomials in the counts of the stations in ``tracked``. The first view tracks all stations, as
    does one that names none. The moments are also kept apart by what the ``anchors`` serve. Each
    set of stations in ``entropy`` gives an entropy row.
    """

    knots: tuple[Knots, ...] = ()
    phases: tuple[int, ...] = ()
    anchors: tuple[int, ...] = ()
    entropy: tuple[tuple[int, ...], ...] = ()
    tracked: tuple[int, ...] = ()


@dataclass(frozen=True)
class Design:
    """Test functions of ``degree``, in several views. Every design gives a valid program.

    The moments go one degree less far, except where a drift needs more.
    Counts with no upper limit go up to ``slow_degree`` if that is less. ``means`` and ``flows``
    estimate each node's jobs and completions per unit of time: they set scales and tangent points.
    """

    degree: int
    views: tuple[View, ...]
    means: tuple[float, ...]
    flows: tuple[float, ...]
    slow_degree: int = MAX_DEGREE

    @property
    def shape(self) -> tuple[int, int, tuple[View, ...]]:
        """All but the estimates, which hardly change the size of the program."""
        return self.degree, self.slow_degree, self.views

    def recipe(self) -> dict[str, Any]:
        """Return the design in the types of JSON."""
        views = [
            {
                "knots": [[list(k.nodes), list(k.values), k.outside] for k in view.knots],
                "phases": list(view.phases),
                "anchors": list(view.anchors),
                "entropy": [list(stations) for stations in view.entropy],
                "tracked": list(view.tracked),
            }
            for view in self.views
        ]
        return {**vars(self), "views": views, "means": list(self.means), "flows": list(self.flows)}

    @classmethod
    def from_recipe(cls, recipe: Mapping[str, Any], model: Model) -> "Design":
        """Return the design of a recipe, or raise ``ModelError`` if it is none for this model."""
        try:
            design = cls(
                check_count("degree", recipe["degree"], least=2, most=MAX_DEGREE),
                tuple(_view(view, model) for view in recipe["views"]),
                tuple(min(check_number("a mean", mean, least=0), 1e18) for mean in recipe["means"]),
                tuple(check_number("a flow", flow, least=0) for flow in recipe["flows"]),
                check_count("slow_degree", recipe["slow_degree"], least=1, most=MAX_DEGREE),
            )
        except ModelError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise ModelError(f"the design of the moment program is damaged: {error!r}") from None
        check_count("the number of views", len(design.views), least=1, most=_MOST_VIEWS)
        if not len(design.means) == len(design.flows) == len(model.nodes):
            raise ModelError("the design of the moment program needs one mean and flow per node")
        return design


def _view(recipe: Mapping[str, Any], model: Model) -> View:
    nodes, stations = len(model.nodes) - 1, len(model.stations) - 1
    return View(
        tuple(
            Knots(_rising("a node", counted, 0, nodes), _rising("a knot", at, 1, 10**15), bool(out))
            for counted, at, out in recipe["knots"]
        ),
        _rising("a station", recipe["phases"], 0, stations),
        _rising("a station", recipe["anchors"], 0, stations),
        tuple(_rising("a station", inside, 0, stations) for inside in recipe["entropy"]),
        _rising("a station", recipe["tracked"], 0, stations),
    )


def _rising(what: str, values: Any, least: int, most: int) -> tuple[int, ...]:
    return tuple(sorted({check_count(what, value, least=least, most=most) for value in values}))
