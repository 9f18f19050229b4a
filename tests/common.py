"""What the tests of several parts share."""

import tracemalloc
from pathlib import Path

ROOT = Path(__file__).parents[1]


def holds(bracket, value, slack=1e-12):
    """Whether a value that is itself computed, to the relative ``slack``, is in the bracket."""
    return bracket.lower <= value * (1 + slack) + slack**2 and (
        value * (1 - slack) - slack**2 <= bracket.upper
    )


def sides(bracket):
    return bracket.lower, bracket.upper


def peak_bytes(call):
    """Return the most memory that Python and NumPy hold during a call."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
