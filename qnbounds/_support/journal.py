"""A file of results that grows as they finish, so that a killed run can go on.

It holds one JSON object a line. The first is ``{"format": 1, "kind": ..., "work": {...}}``, which
identifies the work; each of the others is ``{"key": ..., "result": {...}}``.
"""

import hashlib
import io
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qnbounds._support.atomic import PathLike, check_output, check_path, protect
from qnbounds._support.errors import ModelError, shown

FORMAT = 1
MAX_BYTES = 2**30
_INPUT = "results file"

Record = dict[str, Any]


def fingerprint(data: object) -> str:
    """Return a short digest of JSON data, to stand for a model in a key or a header."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


@dataclass
class Journal:
    """``results`` holds what earlier runs and this one have finished, by key."""

    results: dict[str, Record] = field(default_factory=dict)
    _file: io.FileIO | None = None

    def append(self, key: str, result: Mapping[str, Any]) -> None:
        """Put a result on the disk, unless its key is there. Its numbers must be finite."""
        if key in self.results:
            return
        line = _line({"key": key, "result": dict(result)})
        if self._file:
            with _reporting("write", self._file.name):
                _write(self._file, line)
        self.results[key] = json.loads(line)["result"]


@contextmanager
def open_journal(path: PathLike | None, kind: str, work: Mapping[str, Any]) -> Iterator[Journal]:
    """Start or resume the file for this work; with no path, keep the results in memory.

    ``work`` is JSON data: all that the results depend on, apart from their keys. A file that holds
    anything else, or that another run has open, is refused and left as it is.
    """
    if path is None:
        yield Journal()
        return
    header = _line({"format": FORMAT, "kind": kind, "work": dict(work)})
    with ExitStack() as stack:
        with _reporting("write", path):
            _check_file(path)
            check_output(path, _INPUT)
            file = stack.enter_context(io.FileIO(os.fspath(path), "a+"))
            stack.enter_context(_only_writer(path))
            results = _resume(file, kind, header)
        protect(path, _INPUT)
        yield Journal(results, file)


def read_journal(path: PathLike, kind: str) -> tuple[Record, dict[str, Record]]:
    """Return the work and the results by key. The file may still be growing."""
    with _reporting("read", path):
        _check_file(path)
        data = Path(path).read_bytes()
    protect(path, _INPUT)
    encoding = json.detect_encoding(data)
    if not encoding.startswith("utf-8"):
        data = data.decode(encoding, "replace").encode()
    return _parse(os.fspath(path), _without_torn_line(data), kind)


@contextmanager
def _reporting(action: str, path: Any) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ModelError(f"cannot {action} {str(path)!r}: {error.strerror or error}") from error


def _check_file(path: PathLike) -> None:
    check_path(path)
    if Path(path).exists():
        if not Path(path).is_file():
            raise OSError("it is not a regular file")
        if Path(path).stat().st_size > MAX_BYTES:
            raise OSError(f"it is larger than the limit of {MAX_BYTES:,} bytes")


@contextmanager
def _only_writer(path: PathLike) -> Iterator[None]:
    """Lock a file beside the results, which others may then still read on any system."""
    import filelock  # slow to load

    folder, name = os.path.split(os.path.realpath(path))
    marker = Path(folder, f".{name[:200]}.lock")
    lock = filelock.FileLock(marker, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise OSError("another run is writing to it") from None
    except (OSError, NotImplementedError) as error:  # some network file systems have no locks
        warnings.warn(f"cannot lock {str(path)!r} ({error}); let no other run use it", stacklevel=2)
    try:
        yield
    finally:
        # Removed while it is held, so that it is never another run's.
        with suppress(OSError):
            marker.unlink()
        lock.release()


def _resume(file: io.FileIO, kind: str, header: bytes) -> dict[str, Record]:
    file.seek(0)
    data = file.readall()
    if header.startswith(data):  # new, or killed while writing the header
        _write(file, header[len(data) :])
        return {}
    name = str(file.name)
    if not json.detect_encoding(data).startswith("utf-8"):
        raise ModelError(f"cannot add to {name!r}: it is not UTF-8; convert it, or name a new file")
    whole = _without_torn_line(data)
    stored, results = _parse(name, whole, kind)
    wanted = json.loads(header)["work"]
    if stored != wanted:
        key = next(k for k in {**wanted, **stored} if stored.get(k, ...) != wanted.get(k, ...))
        raise ModelError(
            f"{name!r} holds a {kind} of other work: its {shown(key)} is {shown(stored.get(key))}, "
            f"not {shown(wanted.get(key))}; name a new file, or delete this one"
        )
    file.truncate(len(whole))
    if not whole.endswith(b"\n"):
        _write(file, b"\n")
    return results


def _without_torn_line(data: bytes) -> bytes:
    """Drop a last line that has no end and is not whole."""
    start = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    return data if _object(data[start:]) is not None else data[:start]


def _parse(name: str, data: bytes, kind: str) -> tuple[Record, dict[str, Record]]:
    lines = ((n, line) for n, line in enumerate(data.splitlines(), 1) if line.strip())
    header = _object(next(lines, (0, b""))[1]) or {}
    if header.get("kind") != kind or not isinstance(header.get("work"), dict):
        why = "its first line is not the header of one" if data.strip() else "it has no whole line"
        raise ModelError(f"{name!r} is not the result file of a {kind}: {why}; name another file")
    if (found := header.get("format")) != FORMAT:
        is_later = isinstance(found, int) and found > FORMAT
        remedy = "upgrade qnbounds" if is_later else "its first line is damaged"
        raise ModelError(
            f"{name!r} has format {shown(found)}, and this release reads format {FORMAT}; {remedy}"
        )
    results: dict[str, Record] = {}
    for number, line in lines:
        match _object(line):
            case {"key": str(key), "result": dict(result)}:
                results.setdefault(key, result)
            case other if other != header:  # files of the same work may be joined end to end
                raise ModelError(
                    f"line {number} of {name!r} is damaged: it is not a result as JSON in UTF-8; "
                    "delete that line, and the next run will compute it again"
                )
    return header["work"], results


def _object(line: bytes) -> Record | None:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(line.decode("utf-8-sig")), dict):
            return value
    return None


def _line(record: Record) -> bytes:
    return json.dumps(record, allow_nan=False).encode() + b"\n"


def _write(file: io.FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]
    os.fsync(file.fileno())
