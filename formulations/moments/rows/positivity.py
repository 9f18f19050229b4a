"""What makes the columns of a cell moments: polynomials that are not negative on it."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from qnbounds._support.arrays import Floats, Ints
from qnbounds._support.errors import TooLarge
from qnbounds.formulations.builder import ProgramBuilder
from qnbounds.formulations.moments.polynomials import Polynomials
from qnbounds.formulations.moments.rows.expectations import Matrices, Summands, in_frames
from qnbounds.formulations.moments.states.blocks import Blocks, check
from qnbounds.formulations.moments.states.frames import Frame

MAX_PRODUCTS = 1_000_000


class Factors:
    """The polynomials that are not negative on each cell: 1, its forms and its order forms.

    With y the order count of a and b, the order forms are y and x_a x_b - y, less the pairs that
    the first job of the line is known to be in.
    """

    def __init__(self, blocks: Blocks) -> None:
        self.blocks = blocks
        cells = np.arange(len(blocks.frame))
        known: dict[tuple[Frame, bytes], Floats] = {}
        forms = []
        for frame, fast, owns in zip(blocks.frame, blocks.fast, blocks.owns, strict=True):
            if (key := (frame, fast.tobytes())) not in known:
                known[key] = frame.forms_in(frame.tracked | fast)
            forms.append(known[key] if owns else known[key][:0])
        sizes = [len(of_cell) for of_cell in forms]
        self.forms: Floats = np.concatenate(forms)
        self.first_form: Ints = np.cumsum([0, *sizes])
        order_cells, order_forms = self._order_forms()
        self.cell: Ints = np.concatenate([np.repeat(cells, sizes), order_cells, cells])
        self.first_one = len(self.cell) - len(cells)
        self.first_order: Ints = len(self.forms) + np.searchsorted(
            order_cells, [*cells, len(cells)]
        )
        ones = Polynomials.constant(blocks.monomials, np.ones(len(cells)))
        self.all = Polynomials.stack([self._affine(self.forms), order_forms, ones])

    def _affine(self, forms: Floats) -> Polynomials:
        return Polynomials.affine(self.blocks.monomials, forms)

    def _order_forms(self) -> tuple[Ints, Polynomials]:
        blocks = self.blocks
        is_first = np.zeros((len(blocks.frame), blocks.layout.variables))
        for block in blocks.all:
            for split in block.splits:
                for index, part in enumerate(blocks.moves.parts(split)):
                    if part.first is not None:
                        is_first[block.cells[block.part(split) == index], part.first] = 1
        orders = np.array([(y, *pair) for y, pair in blocks.layout.orders.items()], dtype=np.int64)
        orders = orders.reshape(-1, 3)
        cell, which = np.nonzero(
            np.array(
                [
                    frame.tracked & owns
                    for frame, owns in zip(blocks.frame, blocks.owns, strict=True)
                ]
            )[:, orders[:, 0]]
        )
        order, a, b = orders[which].T
        y, x_a, x_b = (blocks.images[cell, variable] for variable in (order, a, b))
        ahead = self._affine(y - is_first[cell, a, None] * x_b)
        behind = self._affine(x_a) * self._affine(x_b) - self._affine(
            y + is_first[cell, b, None] * x_a
        )
        in_turn = np.arange(2 * len(cell)).reshape(2, -1).T.ravel()
        return np.repeat(cell, 2), Polynomials.stack([ahead, behind])[in_turn]


@cache
def _choices(is_fast: tuple[bool, ...], size: int, needs_fast: bool) -> Ints:
    """Return each choice of ``size`` forms, with repeats."""
    chosen = combinations_with_replacement(range(len(is_fast)), size)
    kept = [forms for forms in chosen if not needs_fast or any(is_fast[k] for k in forms)]
    return np.array(kept, dtype=np.int64).reshape(len(kept), size)


def add_products(builder: ProgramBuilder, factors: Factors) -> None:
    """Require <p> >= 0 for products p of a cell's factors, with at most one order form.

    Forms take whole values, so one that is repeated gives g (g - 1) (g - 2) and so on.
    """
    blocks = factors.blocks
    top = blocks.design.degree
    slow_terms = (factors.forms[:, :-1] != 0) & ~blocks.fast[factors.cell[: len(factors.forms)]]
    is_fast = (~slow_terms.any(axis=1)).tolist()
    terms, count = [], 0
    for size in range(top + 1):
        leads, chosen = [], []
        for cell, (start, end) in enumerate(
            zip(factors.first_form, factors.first_form[1:], strict=False)
        ):
            pattern = tuple(is_fast[start:end])
            orders = range(factors.first_order[cell], factors.first_order[cell + 1])
            for factor, degree in (
                (factors.first_one + cell, size),
                *((k, size + 2) for k in orders),
            ):
                if degree <= top:
                    chosen.append(
                        start + _choices(pattern, size, degree == top and not all(pattern))
                    )
                    leads.append(np.full(len(chosen[-1]), factor))
                    count += len(chosen[-1])
            if count > MAX_PRODUCTS:
                raise TooLarge(f"the moment program needs over {MAX_PRODUCTS:,} products")
        lead, forms = np.concatenate(leads), np.concatenate(chosen)
        product = factors.all[lead]
        for position, form in enumerate(forms.T):
            check(blocks.deadline)
            repeats = (forms[:, :position] == form[:, None]).sum(axis=1)
            product *= factors.all[form] - Polynomials.constant(blocks.monomials, repeats)
        rows, cells = np.arange(len(lead)), factors.cell[lead]
        linear = in_frames(blocks, len(rows), [Summands(rows, cells, product)], shared=False)
        # The columns are not negative anyway.
        says_more = np.bincount(product.rows[product.terms.data.real < 0], minlength=len(rows)) > 0
        terms.append(
            linear.terms([cells, np.full(len(rows), size), rows], linear.complete & says_more, -1)
        )
    description = "the mean of a product of factors that are not negative is not negative"
    builder.add_rows("product", description, ["cell", "forms", "number"], terms, at_most=True)


def moment_matrices(factors: Factors, columns: int) -> list[Matrices]:
    """Return <g v v'> for each factor g, with v as many of the cell's monomials as have columns."""
    blocks, monomials = factors.blocks, factors.blocks.monomials

    @cache
    def basis(pattern: int, terms: tuple[int, ...]) -> Ints:
        has = np.append(blocks.has[pattern], False)
        fitting = np.flatnonzero(has[:-1] & (2 * monomials.degree <= monomials.top))
        squares = monomials.times(fitting, fitting)
        return np.asarray(
            fitting[has[monomials.times(squares[:, None], np.array(terms))].all(axis=1)]
        )

    terms = factors.all.terms
    by_size: dict[int, list[tuple[int, Ints]]] = {}
    for factor, pattern in enumerate(blocks.pattern[factors.cell].tolist()):
        v = basis(
            pattern, tuple(terms.indices[terms.indptr[factor] : terms.indptr[factor + 1]].tolist())
        )
        if len(v) > 1 and blocks.owns[factors.cell[factor]]:
            by_size.setdefault(len(v), []).append((factor, v))
    matrices = []
    for size, found in sorted(by_size.items()):
        check(blocks.deadline)
        row, column = np.tril_indices(size)
        chosen = np.repeat([factor for factor, _ in found], len(row))
        bases = np.array([v for _, v in found])
        pairs = monomials.times(bases[:, row].ravel(), bases[:, column].ravel())
        entries = factors.all[chosen] * Polynomials.single(monomials, pairs)
        summands = Summands(np.arange(len(chosen)), factors.cell[chosen], entries)
        matrices.append(
            in_frames(blocks, len(chosen), [summands], shared=False).matrices(
                "moments", size, columns
            )
        )
    return matrices
