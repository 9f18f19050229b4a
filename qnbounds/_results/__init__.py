"""Brackets, the ledger that collects them, and the result classes."""
