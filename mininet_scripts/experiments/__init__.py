"""Comparisons measured with real packets in a lab, each by a function ``run``. See docs/tasks/experiments.md.

They use only the public calls of ``flowloom.Lab``, and their figures come from receivers and switches.
"""
