"""Writing a file so that a failure leaves the old one whole, and no input is ever replaced.

Readers call ``protect`` on each file that they open, and every writer goes through ``replacing``.
"""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from qnbounds._support.errors import ModelError, shown

PathLike = str | os.PathLike[str]

# The kind of each file that this process has read, by its path without links.
_inputs: dict[str, str] = {}


def check_path(path: object) -> None:
    """Raise unless ``path`` can name a file."""
    name = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(name, str) or "\0" in name:
        raise ModelError(f"the path is {shown(path)}; give the name of a file")


def protect(path: PathLike, kind: str) -> None:
    """Keep outputs from replacing this input. ``kind`` is "model", "trace" or "results file"."""
    _inputs[os.path.realpath(path)] = kind


def check_output(path: PathLike, kind: str | None = None) -> None:
    """Raise if ``path`` is an input by any name, unless it is saved again as the same ``kind``."""
    check_path(path)
    if not os.path.exists(path):
        with suppress(ValueError):  # no file can have this name
            _inputs.pop(os.path.realpath(path), None)
        return
    for source, held in list(_inputs.items()):
        with suppress(OSError):  # the input is gone
            if held != kind and os.path.samefile(source, path):
                raise ModelError(
                    f"cannot write {str(path)!r}: it would replace the {held} "
                    f"{os.path.basename(source)!r}, which is an input; name another file"
                )


@contextmanager
def replacing(path: PathLike, kind: str | None = None) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; on success it becomes ``path``."""
    check_output(path, kind)
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            raise ModelError(f"cannot write {str(path)!r}: it is not a regular file")
        target = target.resolve()  # write through a link, do not replace it
        scratch = target.with_name(f".{secrets.token_hex(8)}{Path(path).suffix}")
        scratch.touch(exist_ok=False)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise ModelError(f"cannot write {str(path)!r}: {error.strerror or error}") from error


def write_text(path: PathLike, text: str, kind: str | None = None) -> None:
    """Replace ``path`` by ``text`` in UTF-8."""
    with replacing(path, kind) as scratch:
        scratch.write_bytes(text.encode("utf-8", "backslashreplace"))
