"""Kamboj and Pal: routing over few active links, with two baselines.

See docs/design/solvers/active-links.md.
"""
