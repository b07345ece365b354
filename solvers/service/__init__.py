"""The solver service: a process of its own, so that a long solve never freezes the controller."""
