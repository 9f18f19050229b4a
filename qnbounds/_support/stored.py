"""The base of everything that users pickle. ``qnbounds._pickles`` has the format."""

from importlib import import_module
from typing import Any, Self


class Stored:
    """Its pickle names only ``qnbounds.from_pickle``, so that private code is free to move."""

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        # The format knows the classes of every layer, so it is found only when it is needed.
        return from_pickle, import_module("qnbounds._pickles").packed(self)

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def rebuilt(network: object, recipe: object, field: str) -> Any:
    """Return a stand-in for a function of a stored program."""
    return import_module("qnbounds._pickles").Rebuilt(network, recipe, field)


def from_pickle(version: int, content: bytes, *foreign: object) -> Any:
    """Rebuild a pickled object. ``pickle`` calls this; like it, trust only your own files."""
    return import_module("qnbounds._pickles").unpacked(version, content, foreign)


from_pickle.__module__ = "qnbounds"
