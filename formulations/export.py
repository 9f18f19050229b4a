"""Writing a ``Program`` as an LP or a free MPS file that HiGHS, GLPK, CBC and CLP all read.

Names are made of block names and integer indices, so the user's names appear only in comments.
Numbers are written with every digit.
"""

import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from qnbounds._support.arrays import Floats
from qnbounds._support.atomic import PathLike, replacing
from qnbounds._support.errors import ModelError, shown
from qnbounds.formulations.rows import Block, Rows
from qnbounds.formulations.units import scale_warning, user_costs

SUFFIXES = (".lp", ".mps")
_OBJECTIVE = "objective"
_COMMENT_WIDTH = 96


def write_program(program: Rows, path: PathLike, measure: object, sense: str) -> None:
    """Write the program for one side of a measure, in the format that the suffix names."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ModelError(f"the path is {shown(path)}; give the name of a file")
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise ModelError(f"cannot tell the format of {shown(str(path))}; end it with .lp or .mps")
    costs = user_costs(program, measure)
    remarks = [f"The {sense}imum bounds {measure!r}, in the model's own units."]
    if suffix == ".mps" and sense == "max":
        # Readers reject or ignore OBJSENSE, so the file always minimizes.
        remarks.append("The objective is NEGATED: the upper bound is minus this file's minimum.")
        costs = -costs
    if warning := scale_warning(costs):
        remarks.append(f"Warning: {warning}.")
    mark, body = (
        ("\\", _lp(program, costs, sense)) if suffix == ".lp" else ("*", _mps(program, costs))
    )
    with replacing(path) as scratch, scratch.open("w", encoding="ascii", newline="\n") as file:
        file.writelines(f"{mark} {line}\n" for line in _comments(program, remarks))
        file.writelines(body)


def _comments(program: Rows, remarks: Sequence[str]) -> Iterator[str]:
    """Yield short lines of printable ASCII, which no name can break out of."""
    blocks = [
        f"{_stem(block)}({','.join(block.index_names)}): {block.description}"
        for block in (*program.tables, *program.families)
    ]
    for text in (f"qnbounds {program!r}", *remarks, *program.legend, *blocks):
        plain = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)
        yield from textwrap.wrap(plain, _COMMENT_WIDTH, subsequent_indent="  ")


def _stem(block: Block) -> str:
    stem = re.sub(r"\W", "_", block.name, flags=re.ASCII)
    # LP readers take these beginnings for a number.
    return f"_{stem}" if re.match(r"\d|e\d|inf|nan", stem, re.IGNORECASE) else stem


def _names(blocks: Sequence[Block]) -> list[str]:
    names = []
    for block in blocks:
        pattern = f"{_stem(block)}({','.join(['{}'] * block.index.shape[1])})"
        names += [pattern.format(*key).replace("-", "m") for key in block.index.tolist()]
    return names


def _lp(program: Rows, costs: Floats, sense: str) -> Iterator[str]:
    columns, matrix = _names(program.tables), program.matrix

    def terms(values: Floats, places: Sequence[int]) -> str:
        pairs = zip(values.tolist(), places, strict=True)
        return "".join(f"  {value:+} {columns[j]}\n" for value, j in pairs)

    used = np.flatnonzero(costs).tolist() or [0]
    yield f"{sense}imize\n {_OBJECTIVE}:\n{terms(costs[used], used)}subject to\n"
    spans = pairwise(matrix.indptr.tolist())
    for name, (start, end), rhs, at_most in zip(
        _names(program.families), spans, program.rhs.tolist(), program.is_inequality, strict=True
    ):
        body = terms(matrix.data[start:end], matrix.indices[start:end].tolist())
        yield f" {name}:\n{body}  {'<=' if at_most else '='} {rhs}\n"
    yield "end\n"


def _mps(program: Rows, costs: Floats) -> Iterator[str]:
    rows, matrix = _names(program.families), program.matrix.tocsc()
    # Without the word FREE, CLP and CBC may read short names by column position.
    yield f"NAME qnbounds FREE\nROWS\n N {_OBJECTIVE}\n"
    for name, at_most in zip(rows, program.is_inequality, strict=True):
        yield f" {'L' if at_most else 'E'} {name}\n"
    yield "COLUMNS\n"
    spans = pairwise(matrix.indptr.tolist())
    for name, cost, (start, end) in zip(_names(program.tables), costs.tolist(), spans, strict=True):
        if cost:
            yield f" {name} {_OBJECTIVE} {cost}\n"
        entries = zip(
            matrix.indices[start:end].tolist(), matrix.data[start:end].tolist(), strict=True
        )
        yield "".join(f" {name} {rows[i]} {value}\n" for i, value in entries)
    yield "RHS\n"
    for name, rhs in zip(rows, program.rhs.tolist(), strict=True):
        if rhs:
            yield f" rhs {name} {rhs}\n"
    yield "ENDATA\n"
