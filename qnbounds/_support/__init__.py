"""Errors, deadlines, files, processes and tables. Nothing here knows of queues."""
