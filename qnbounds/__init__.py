"""Proven bounds on the performance of queueing networks.

Describe a network as a ``networkx.DiGraph`` and call :func:`bounds`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from qnbounds._released import install as _install_released_modules
from qnbounds._support.stored import from_pickle as from_pickle
from qnbounds._support.version import __version__ as __version__

_install_released_modules()

if _TYPE_CHECKING:
    from qnbounds._api import *  # noqa: F403
else:
    # Names load on first use, so that `qnbounds --help` does not wait for SciPy.

    def __getattr__(name: str) -> object:
        if name in ("formulations", "solvers"):
            return _import_module(f"{__name__}.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = _import_module("qnbounds._api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_import_module("qnbounds._api").__all__})
