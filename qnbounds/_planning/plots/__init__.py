"""The pictures of sweeps and of models."""
