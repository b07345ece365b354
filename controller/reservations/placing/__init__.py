"""The transaction by which every reservation gets a route, and the questions to solvers that precede it.

It may use ``model``, but not ``operations``.
"""
