"""Bounds from simpler networks: the part upstream of a measure, and the relatives of a line."""
