"""Closed networks whose state is the counts of jobs and the phases: the fastest to build."""
