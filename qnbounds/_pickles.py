"""The format of pickled results: a pickle within the pickle, with lasting names for our classes.

It holds what is known, and none of a method's working state. Objects of other packages, such as
the caller's names for nodes, stay outside for the caller's own pickler.
"""

import io
import pickle
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from importlib import import_module
from types import FunctionType
from typing import Any

from qnbounds._support.errors import ModelError
from qnbounds._support.stored import Stored

_VERSION, _PROTOCOL = 1, 4
_KEPT_INSIDE = {"builtins", "collections", "copyreg", "functools", "networkx", "numpy", "scipy"}

# Where each stored name lives now. A name must stay; "name=Class" follows a class that was renamed.
_PLACES = {
    "_pickles": "Rebuilt",
    "_support.errors": "Error ModelError NotApplicable TooLarge ConvergenceError",
    "_service.map": "MAP",
    "_service.report": "TraceFit",
    "_service.statistics": "TraceSource=Source",
    "_model.network": "Network Node Station Chain Region Modulation",
    "_model.measures": "Measure",
    "_results.base": "UnknownName",
    "_results.bracket": "Bracket Source DisjointBrackets",
    "_results.bounds": "Bounds",
    "_results.ledger": "Ledger Evidence",
    "_results.points": "Solution Estimate",
    "_results.comparison": "Comparison Row",
    "formulations.program": "Program",
    "formulations.rows": "Block Boxes",
    "_methods.select": "Resumed",
    "_methods.markov.method": "ChainMethod",
    "_methods.markov.exact": "_Tails",
    "_methods.markov.formulas": "OnlyBusy",
    "_methods.markov.levels.law": "LevelTails",
    "_methods.simulation.result": "Simulation Interval",
    "_methods.morrison_kumar.curves": "ThroughputCurves Curve",
    "_methods.morrison_kumar.ranking": "PolicyRanking",
    "_methods.productform.limits": "Bottlenecks",
    "_methods.productform.selection": "ProductFormMethod",
    "_methods.productform.regions": "RegionMethod",
    "_methods.productform.estimates.regions": "RegionEstimate",
    "_methods.productform.exact.tails": "Tails",
    "_methods.productform.estimates.estimating": "BusyChance",
    "_planning.results": "Sweep TargetCheck",
    "_planning.sizing": "Sizing",
    "_planning.cases": "Case",
    "_planning.target": "Condition",
    "_proofs.conditional": "ConditionalBounds Contradiction _ConditionalMethod",
    "_proofs.document": "Claim",
    "_proofs.verification": "Verification",
    "_studies.result": "Study",
    "_studies.rows": "StudyRow=Row",
}
PLACE_OF = {
    entry.partition("=")[0]: (f"qnbounds.{module}", entry.rpartition("=")[2])
    for module, entries in _PLACES.items()
    for entry in entries.split()
}
_NAME_OF = {place: name for name, place in PLACE_OF.items()}


def stored_class(name: str) -> Any:
    if name not in PLACE_OF:
        raise ModelError(f"the pickle holds a {name}, from a later qnbounds; upgrade to load it")
    module, attribute = PLACE_OF[name]
    return getattr(import_module(module), attribute)


@dataclass(frozen=True, eq=False)
class Rebuilt:
    """Stands in for a program's function, and builds the program again when first called."""

    network: Any
    recipe: Mapping[str, Any]
    field: str

    @cached_property
    def _function(self) -> Any:
        # A pickled MAP should not wait for the methods to load.
        from qnbounds._methods.objectives import with_every_measure
        from qnbounds._methods.programs import rebuild

        return getattr(with_every_measure(rebuild(self.network, self.recipe)), self.field)

    def __call__(self, *arguments: object) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Rebuilt, (self.network, self.recipe, self.field)


class _Packer(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, _PROTOCOL)
        self.foreign: dict[int, tuple[int, object]] = {}

    def persistent_id(self, thing: Any) -> str | int | None:
        is_global = isinstance(thing, type | FunctionType)
        module = (thing if is_global else type(thing)).__module__ or ""
        package = module.partition(".")[0]
        if package == "qnbounds":
            return _NAME_OF.get((module, thing.__qualname__)) if is_global else None
        if package in _KEPT_INSIDE or (package in sys.stdlib_module_names and is_global):
            return None
        return self.foreign.setdefault(id(thing), (len(self.foreign), thing))[0]

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        name = _NAME_OF.get((kind.__module__, kind.__qualname__))
        if name in ("ProductFormMethod", "ChainMethod"):
            return kind, ()
        if kind.__module__.startswith("qnbounds") and (resumed := getattr(thing, "resumed", None)):
            return type(resumed), tuple(getattr(resumed, f.name) for f in fields(resumed) if f.init)
        return (
            object.__reduce_ex__(thing, _PROTOCOL) if isinstance(thing, Stored) else NotImplemented
        )


class _Unpacker(pickle.Unpickler):
    foreign: Sequence[object]

    def persistent_load(self, key: str | int) -> object:
        return self.foreign[key] if isinstance(key, int) else stored_class(key)


def packed(thing: Stored) -> tuple[object, ...]:
    """Return the arguments of ``from_pickle``."""
    packer = _Packer(file := io.BytesIO())
    packer.dump(thing)
    return _VERSION, file.getvalue(), *(foreign for _, foreign in packer.foreign.values())


def unpacked(version: int, content: bytes, foreign: Sequence[object]) -> Any:
    if version != _VERSION:
        raise ModelError(f"the pickle has the format {version}, from a later qnbounds; upgrade")
    unpacker = _Unpacker(io.BytesIO(content))
    unpacker.foreign = foreign
    return unpacker.load()
