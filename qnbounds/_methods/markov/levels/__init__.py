"""The matrix-geometric method, for networks in which one count of jobs has no limit."""
