"""The parts that exact models share: running OR-Tools, flow conservation, and planning a whole set.

Only the solvers that are such models may use it, since OR-Tools is slow to load.
"""
