"""Reading a file's text, however an editor or a spreadsheet saved it."""

import codecs
import io
import os
import re
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from qnbounds._support.atomic import PathLike, check_path
from qnbounds._support.errors import ModelError

_SNIFFED_BYTES = 1 << 20
# The UTF-32 marks come first, since one of them starts with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western text has its accents one or two at a time; other code pages give long runs of them.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")
_PACKED = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "a gzip archive",
}


def quoted(path: PathLike) -> str:
    """Return a path as messages show it."""
    return repr(os.fspath(path))


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Put the file's name in front of any ``ModelError``."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{quoted(path)}: {error}") from None


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Return the content of a regular file of at most ``limit`` bytes."""
    with _opened(path, limit) as file:
        return file.read()


def read_text(path: PathLike, limit: int) -> str:
    """Return the text of a regular file of at most ``limit`` bytes, with plain line ends."""
    data = read_bytes(path, limit)
    with blaming(path):
        return decode(data)


@contextmanager
def open_text(path: PathLike, limit: int) -> Iterator[io.TextIOWrapper]:
    """Yield a long file's text as a stream. Its start decides the encoding."""
    with _opened(path, limit) as file:
        with blaming(path):
            encoding = _encoding(file.read(_SNIFFED_BYTES))
        file.seek(0)
        with io.TextIOWrapper(file, encoding, errors="replace") as stream:
            yield stream


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return the text in UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    encoding = encoding or _encoding(data)
    if encoding == "cp1252" and (found := _OTHER_SCRIPT.search(data)):
        line = data.count(b"\n", 0, found.start()) + 1
        warnings.warn(
            f"line {line} of the file is read as Windows-1252, which may garble it; save the file "
            "as UTF-8",
            stacklevel=2,
        )
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ModelError(f"line {line} is not {encoding} text; save the file as UTF-8") from None
    # Old DOS tools end a file with Ctrl-Z.
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _encoding(start: bytes) -> str:
    for signature, kind in _PACKED.items():
        if start.startswith(signature):
            raise ModelError(f"this is {kind}; save its content as plain text")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of every ASCII character.
    even, odd = start[0:4096:2], start[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")("ignore")
    text = decoder.decode(start, len(start) != _SNIFFED_BYTES)
    stray = len(start) - len(text.encode()) - len(decoder.getstate()[0])
    # Other encodings rarely form UTF-8 by chance, so a few stray bytes among it are damage.
    return "utf-8" if stray <= len(text) - len(text.encode("ascii", "ignore")) else "cp1252"


@contextmanager
def _opened(path: PathLike, limit: int) -> Iterator[BinaryIO]:
    check_path(path)
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            raise ModelError(f"cannot read {quoted(path)}: it is not a regular file")
        if status.st_size > limit:
            raise ModelError(
                f"cannot read {quoted(path)}: it has {status.st_size:,} bytes, and the limit is "
                f"{limit:,}"
            )
        with open(path, "rb") as file:
            yield file
    except (OSError, UnicodeEncodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"cannot read {quoted(path)}: {reason}") from None
