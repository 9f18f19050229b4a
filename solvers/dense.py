"""One step of dense Cholesky elimination, by SciPy's BLAS and LAPACK.

SciPy's Python wrappers hold the interpreter lock and copy submatrices. The entry points that it
publishes for Cython do neither, so two solves can share two cores.
"""

import ctypes
from typing import Any

from scipy.linalg import cython_blas, cython_lapack

from qnbounds._support.arrays import Floats


class NotDefinite(ArithmeticError):
    """A pivot was not positive."""


def _routine(module: Any, name: str, arguments: int) -> Any:
    capsule, pointer = module.__pyx_capi__[name], ctypes.c_void_p
    get_name = ctypes.PYFUNCTYPE(pointer, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    get_address = ctypes.PYFUNCTYPE(pointer, ctypes.py_object, pointer)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[pointer] * arguments)(get_address(capsule, get_name(capsule)))


_potrf = _routine(cython_lapack, "dpotrf", 5)
_trsm = _routine(cython_blas, "dtrsm", 11)
_syrk = _routine(cython_blas, "dsyrk", 10)
_ONE, _MINUS_ONE = (ctypes.byref(ctypes.c_double(value)) for value in (1, -1))


def subtract_gram(rows: Floats, square: Floats) -> None:
    """Subtract ``rows @ rows.T`` from the lower triangle of a square that is stored by columns."""
    if not (rows.flags.c_contiguous and square.flags.f_contiguous):
        raise ValueError("the rows or the square are not stored as one piece")
    if square.shape != (len(rows), len(rows)):
        raise ValueError("the rows and the square do not fit together")
    n, k = (ctypes.byref(ctypes.c_int(count)) for count in rows.shape)
    _syrk(b"L", b"T", n, k, _MINUS_ONE, rows.ctypes.data, k, _ONE, square.ctypes.data, n)


def eliminate(panel: Floats, update: Floats) -> None:
    """Factor a panel in place, and add the product of its lower rows to ``update``.

    The panel [P; Q] becomes [L; R], with L L' = P and R L' = Q, and the lower triangle of
    ``update`` gains R R'. Both arrays must be stored by columns.
    """
    height, size = panel.shape
    width = height - size
    if not panel.flags.f_contiguous or update.shape != (width, width):
        raise ValueError("the panel and its update do not fit together")
    if width > 1 and update.strides[0] != update.itemsize:
        raise ValueError("the update is not stored by columns")
    failed = ctypes.c_int(0)
    update_height = max(update.strides[1] // update.itemsize, 1)
    n, w, step, update_step = (
        ctypes.byref(ctypes.c_int(count)) for count in (size, width, height, update_height)
    )
    top = panel.ctypes.data
    _potrf(b"L", n, top, step, ctypes.byref(failed))
    if failed.value:
        raise NotDefinite
    if width:
        rest = top + size * panel.itemsize
        _trsm(b"R", b"L", b"T", b"N", w, n, _ONE, top, step, rest, step)
        _syrk(b"L", b"N", w, n, _ONE, rest, step, _ONE, update.ctypes.data, update_step)
