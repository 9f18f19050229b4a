"""Model files: TOML, JSON and JMVA."""

from qnbounds._files.formats import read, write

__all__ = ["read", "write"]
