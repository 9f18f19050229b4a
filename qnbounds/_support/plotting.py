"""Making and saving figures, with no window and no global state."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qnbounds._support.atomic import PathLike, replacing
from qnbounds._support.errors import NotApplicable, check_choice
from qnbounds._support.tables import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BAND_COLOR = "#0072b2"

_MOST_PIXELS = 25_000  # along a side
# Dates are left out so that the same figure gives the same file.
_METADATA = {".png": None, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure of this size in inches, or say how to get matplotlib."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise NotApplicable("plots need matplotlib; run `pip install matplotlib`") from None
    return Figure(figsize=(width, height), layout="constrained")


def series_colors(count: int) -> list[Any]:
    """Return colors for values that have an order."""
    from matplotlib import colormaps

    if count == 1:
        return [BAND_COLOR]
    return [colormaps["viridis"](0.85 * step / (count - 1)) for step in range(count)]


def literal(text: object, width: int = 100) -> str:
    """Return text that matplotlib draws as it is, not as mathematics, in lines of ``width``."""
    return textwrap.fill(printable(text), width, max_lines=3).replace("$", r"\$")


def save_figure(figure: "Figure", path: PathLike) -> None:
    """Replace ``path`` by the figure, as PNG, SVG or PDF according to its suffix."""
    import matplotlib

    suffix = check_choice("kind of plot file", Path(path).suffix.lower(), _METADATA)
    with replacing(path) as scratch, matplotlib.rc_context({"svg.hashsalt": "qnbounds"}):
        dpi = min(130, _MOST_PIXELS / max(figure.get_size_inches()))
        figure.savefig(scratch, format=suffix[1:], dpi=dpi, metadata=_METADATA[suffix])
