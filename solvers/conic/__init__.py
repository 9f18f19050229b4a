"""Linear programs with small positive semidefinite matrices besides."""
