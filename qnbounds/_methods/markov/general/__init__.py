"""Any network with bounded counts: orders of jobs, blocking, regions, modulation, arrivals."""
