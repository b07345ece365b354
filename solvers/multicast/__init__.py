"""Amado, Nguyen and Cheriet: placing flow and group entries. See docs/solvers/multicast.md."""
