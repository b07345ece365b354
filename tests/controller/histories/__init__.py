"""Random requests, faults, moves and restarts. After each, the books agree, and so do the packets."""
