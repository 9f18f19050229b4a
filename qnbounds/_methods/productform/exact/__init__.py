"""Exact solvers for product-form networks."""
