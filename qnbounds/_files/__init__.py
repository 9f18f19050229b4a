"""Model files: TOML, JSON, JMVA and JSIM."""

from qnbounds._files.formats import read, write

__all__ = ["read", "write"]
