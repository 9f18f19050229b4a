"""Service and arrival processes, and fitting them to moments and samples."""
