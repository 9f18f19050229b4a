"""Reading and writing a model in the format that its file name gives."""

from pathlib import Path

from qnbounds._files.advice import refuse_grouped
from qnbounds._files.document import counts_in, from_document, to_document
from qnbounds._files.jmva.graph import jmva_graph
from qnbounds._files.jmva.reader import parse_jmva
from qnbounds._files.jmva.writer import jmva_text
from qnbounds._files.jsim.graph import jsim_graph
from qnbounds._files.syntax import json_text, parse_json, parse_toml, toml_text
from qnbounds._files.text import blaming, decode, quoted, read_bytes
from qnbounds._model.validate import Graph
from qnbounds._support.atomic import PathLike, check_path, protect, write_text
from qnbounds._support.errors import ModelError, shown, suggestion

MAX_MODEL_BYTES = 32 * 2**20
_JSIM_SUFFIXES = (".jsimg", ".jsimw")
_SUFFIXES = (".toml", ".json", ".jmva", *_JSIM_SUFFIXES)


def read(path: PathLike, *, approximate: bool = False) -> Graph:
    """Return the graph in a ``.toml``, ``.json``, ``.jmva``, ``.jsimg`` or ``.jsimw`` file.

    The file's population, if it has one, is in ``G.graph["population"]``. A file that cannot be
    read, or whose model is wrong, raises ``ModelError``. See ``write`` for an example.

    ``approximate`` lets a MAP with the same mean and CV stand for times of a JSIM file that have
    no exact form, such as normal ones. Every result then carries a note.
    """
    suffix = _suffix(path)
    data = read_bytes(path, MAX_MODEL_BYTES)
    protect(path, "model")
    with blaming(path):
        if not data.strip():
            raise ModelError("the file is empty")
        if suffix == ".jmva":
            return jmva_graph(parse_jmva(data))
        if suffix in _JSIM_SUFFIXES:
            return jsim_graph(data, approximate)
        parse = parse_toml if suffix == ".toml" else parse_json
        text = decode(data)
        document = parse(text, float)
        if any(isinstance(count, float) and count < 1000 for _, count in counts_in(document)):
            for what, written in counts_in(parse(text, str)):
                refuse_grouped(what, written)
        return from_document(document, Path(path).parent)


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
    if suffix in _JSIM_SUFFIXES:
        raise ModelError("JSIM files can only be read; write .toml, .json or .jmva instead")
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
