"""The options that name a formulation, a level and a grid."""

from argparse import Namespace

from qnbounds._cli.options import Options
from qnbounds._methods.registry import FORMULATIONS, all_grids, levels_text


def add_options(group: Options, default: str) -> None:
    """Add the three options. ``default`` says what happens without them."""
    group.add_argument(
        "--formulation",
        metavar="NAME",
        help=f"the kind of program: {', '.join(FORMULATIONS)} (default: {default})",
    )
    group.add_argument(
        "--level", help=f"{levels_text()}. Without --formulation, the first that has this level"
    )
    gridded = " and ".join(name for name, formulation in FORMULATIONS.items() if formulation.grids)
    group.add_argument("--grid", choices=all_grids(), help=f"for {gridded} only")


def chosen(args: Namespace) -> dict[str, str | None]:
    """Return the options as keyword arguments."""
    return {name: getattr(args, name) for name in ("formulation", "level", "grid")}
