"""Paths whose cost is the sum of their link costs plus their dearest node's (Han, 2018)."""
