"""Capacity planning: sweeps, verdicts on targets, sizing and pictures."""
