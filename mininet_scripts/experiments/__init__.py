"""Comparisons measured with real packets in a lab. See docs/experiments.md.

Each module has one function, ``run(notebook, quick)``. Its figures come from receivers and switches.
Its ``lab`` has the calls of ``flowloom.Lab``. Only probes, which read the switches, go to its ``underside``.
"""
