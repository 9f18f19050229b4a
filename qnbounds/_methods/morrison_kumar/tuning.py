"""Which solver settings suit a Morrison-Kumar program."""

from qnbounds.formulations import Program
from qnbounds.solvers import Tuning
from qnbounds.solvers.interior import structure_of

TOLERANCE = 5e-7
# Above this population a row mixes terms of such different sizes that solvers lose digits.
LARGE_POPULATION = 10_000
_MOST_FACTOR_BYTES = 1.5e9
_SMALL_ROWS = 1000


def tuning_for(program: Program, population: int) -> Tuning:
    """The factorization and the simplex method keep the most digits, so go first where cheap."""
    order = ["highs-ipx-plain", "highs-ipx", "clarabel", "highs-hipo"]
    is_small = program.rows <= _SMALL_ROWS
    if is_small:
        order.insert(0, "highs-simplex")
    if structure_of(program).layout.bytes <= _MOST_FACTOR_BYTES:
        # Links make short columns and a full factor, which suits HiGHS's iterative method.
        has_links = any(family.name.startswith("link") for family in program.families)
        is_slower = has_links and not is_small and population <= LARGE_POPULATION
        order.insert(int(is_slower), "frontal")
    return Tuning(TOLERANCE, tuple(order))
