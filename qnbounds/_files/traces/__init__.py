"""From measured service times to a service process."""

from qnbounds._traces.reader import read_trace
from qnbounds._traces.report import TraceFit, fit_trace

__all__ = ["TraceFit", "fit_trace", "read_trace"]
