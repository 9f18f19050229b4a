"""Reading and writing a model in the format that its file name gives."""

from pathlib import Path

from qnbounds._files.document import from_document, to_document
from qnbounds._files.jmva.graph import jmva_graph
from qnbounds._files.jmva.reader import parse_jmva
from qnbounds._files.jmva.writer import jmva_text
from qnbounds._files.syntax import json_text, parse_json, parse_toml, toml_text
from qnbounds._files.text import blaming, check_path, decode, quoted, read_bytes
from qnbounds._model.validate import Graph
from qnbounds._support.atomic import PathLike, protect, write_text
from qnbounds._support.errors import ModelError, shown, suggestion

MAX_MODEL_BYTES = 32 * 2**20
_SUFFIXES = (".toml", ".json", ".jmva")


def read(path: PathLike, *, approximate: bool = False) -> Graph:
    """Return the graph in a ``.toml``, ``.json`` or ``.jmva`` file.

    The file's population, if it has one, is in ``G.graph["population"]``. A file that cannot be
    read, or whose model is wrong, raises ``ModelError``. See ``write`` for an example.
    """
    suffix = _suffix(path)
    data = read_bytes(path, MAX_MODEL_BYTES)
    protect(path, "model")
    with blaming(path):
        if not data.strip():
            raise ModelError("the file is empty")
        if suffix == ".jmva":
            return jmva_graph(parse_jmva(data))
        parse = parse_toml if suffix == ".toml" else parse_json
        return from_document(parse(decode(data)), Path(path).parent)


def write(G: Graph, path: PathLike) -> None:
    """Save a valid model as ``.toml``, ``.json`` or ``.jmva``. A failure leaves an old file whole.

    TOML and JSON keep the model exactly, but not attributes that no method reads. Names other
    than strings, numbers and tuples of these become strings. JMVA keeps visits in place of the
    routing, and raises ``NotApplicable`` for a model that it cannot hold.

    >>> import tempfile, qnbounds as qb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     qb.write(qb.cycle({"cpu": 1, "disk": 2}), f"{folder}/model.toml")
    ...     qb.read(f"{folder}/model.toml").nodes["disk"]
    {'service': 2}
    """
    if isinstance(G, str | Path):
        raise ModelError("the path came first; call write(G, path)")
    suffix = _suffix(path)
    if suffix == ".jmva":
        text = jmva_text(G)
    else:
        text = (toml_text if suffix == ".toml" else json_text)(to_document(G))
    try:
        size = len(text.encode())
    except UnicodeEncodeError as error:
        raise ModelError(f"a name holds {shown(text[error.start])}, which is not text") from None
    if size > MAX_MODEL_BYTES:
        raise ModelError(f"the file would have {size:,} bytes; the limit is {MAX_MODEL_BYTES:,}")
    write_text(path, text, "model")


def _suffix(path: PathLike) -> str:
    check_path(path)
    suffix = Path(path).suffix.lower()
    if suffix not in _SUFFIXES:
        raise ModelError(
            f"the name {quoted(path)} does not end like a model file's; "
            + suggestion(suffix, _SUFFIXES)
        )
    return suffix
