"""Kamboj and Pal: routing over few active links, with two baselines. See docs/solvers/active-links.md."""
