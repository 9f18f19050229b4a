"""Stand-ins for the private modules that the pickles of qnbounds 0.1.0 name.

A class that results still hold is found by its lasting name. A method is started afresh with the
options that it had, and the rest of its working state is dropped.
"""

import re
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_GONE = re.compile(
    r"qnbounds\._(bounds_result|bracket|comparison|errors|ledger|lr|map|markov|measures|network"
    r"|morrison_kumar|point_results|portfolio|productform|result_base|traces)(\.\w+)?"
)
_FORMULATION_OF = {"LinearReductionMethod": "lr", "MorrisonKumarMethod": "morrison-kumar"}


def _pickles() -> Any:
    return import_module("qnbounds._pickles")


class _Dropped:
    """Takes whatever a pickle gives it."""

    def __new__(cls, *arguments: object) -> "_Dropped":
        made = super().__new__(cls)
        made.arguments = arguments
        return made

    arguments: tuple[Any, ...]


class _Method(_Dropped):
    def __setstate__(self, state: dict[str, Any]) -> None:
        turns = [turn.arguments[0] for turn in state.get("_programs") or () if _is_turn(turn)]
        solver = turns[0].solver if turns else state.get("_solver", "auto")
        options = state.get("_level"), state.get("_grid")
        resumed = _pickles().stored_class("Resumed")
        fresh = resumed(_FORMULATION_OF.get(type(self).__name__), solver, *options)
        self.__dict__, self.__class__ = vars(fresh), resumed


def _is_turn(value: object) -> bool:
    return type(value).__name__ == "Turn"


def _old_class(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    if name in (*_FORMULATION_OF, "Portfolio"):
        return type(name, (_Method,), {})
    if name in _pickles().PLACE_OF:
        return _pickles().stored_class(name)
    return type(name, (_Dropped,), {})


class _Finder:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if not _GONE.fullmatch(name):
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _old_class


def install() -> None:
    """Answer for the old modules, after every other finder has failed to."""
    finder: Any = _Finder()
    sys.meta_path.append(finder)
