"""The public names, which the package hands out on first use."""

from qnbounds import (
    _compare,
    _files,
    _graphs,
    _lr,
    _morrison_kumar,
    _planning,
    _productform,
    _proofs,
    _select,
    _studies,
    _traces,
)
from qnbounds._bounds_result import Bounds
from qnbounds._bracket import Bracket
from qnbounds._compare import *  # noqa: F403
from qnbounds._errors import ConvergenceError, Error, ModelError, NotApplicable, TooLarge
from qnbounds._files import *  # noqa: F403
from qnbounds._graphs import *  # noqa: F403
from qnbounds._lr import *  # noqa: F403
from qnbounds._map import MAP
from qnbounds._morrison_kumar import *  # noqa: F403
from qnbounds._planning import *  # noqa: F403
from qnbounds._point_results import Estimate, Solution
from qnbounds._productform import *  # noqa: F403
from qnbounds._proofs import *  # noqa: F403
from qnbounds._select import *  # noqa: F403
from qnbounds._studies import *  # noqa: F403
from qnbounds._traces import *  # noqa: F403
from qnbounds.formulations import Program

__all__ = [
    "MAP",
    "Bounds",
    "Bracket",
    "ConvergenceError",
    "Error",
    "Estimate",
    "ModelError",
    "NotApplicable",
    "Program",
    "Solution",
    "TooLarge",
]
__all__ += _files.__all__
__all__ += _lr.__all__
__all__ += _morrison_kumar.__all__
__all__ += _planning.__all__
__all__ += _productform.__all__
__all__ += _proofs.__all__
__all__ += _studies.__all__
__all__ += _traces.__all__
__all__ += _graphs.__all__
__all__ += _compare.__all__
__all__ += _select.__all__
