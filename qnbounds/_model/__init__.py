"""From the caller's graph to the checked network that every method works on."""
