"""Requests as users write them, and the files that hold them.

It uses the request model, and no solver.
"""
