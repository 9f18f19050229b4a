"""The states of a network: their coordinates, the cells that they are cut into, and the moves."""
