"""Product-form networks: exact solvers, classical bounds and estimates."""

from qnbounds._productform.exact_functions import convolution, mva

__all__ = ["convolution", "mva"]
