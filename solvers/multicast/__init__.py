"""Amado, Nguyen and Cheriet: placing flow and group entries. See docs/design/solvers/multicast.md."""
