"""Moment bounds: networks with several classes, multiservers, priorities or open traffic."""
