"""Writing a file so that a failure leaves the old one whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qnbounds._support.errors import ModelError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; on success it becomes ``path``."""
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


def write_text(path: PathLike, text: str) -> None:
    """Replace ``path`` by ``text`` in UTF-8."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", "backslashreplace"))
