"""Estimates, which carry no guarantee."""
