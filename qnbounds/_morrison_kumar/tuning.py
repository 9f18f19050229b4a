"""Which solver settings suit a Morrison-Kumar program."""

from qnbounds.formulations import Program
from qnbounds.solvers import Tuning
from qnbounds.solvers.interior import structure_of

TOLERANCE = 5e-7
_ITERATIVE = ("highs-ipx-plain", "highs-ipx", "clarabel", "highs-hipo")
_MOST_FACTOR_BYTES = 1.5e9
# With links the columns are short and the factor fills in, so beyond this HiGHS is faster.
_MOST_LINKED_ROWS = 1000


def tuning_for(program: Program) -> Tuning:
    """Start with a factorization where it is cheap: it keeps more digits at large populations."""
    if structure_of(program).layout.bytes > _MOST_FACTOR_BYTES:
        return Tuning(TOLERANCE, _ITERATIVE)
    has_links = any(family.name.startswith("link") for family in program.families)
    place = int(has_links and program.rows > _MOST_LINKED_ROWS)
    return Tuning(TOLERANCE, (*_ITERATIVE[:place], "frontal", *_ITERATIVE[place:]))
