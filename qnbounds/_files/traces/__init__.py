"""Reading measured times from logs and tables."""
