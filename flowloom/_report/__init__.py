"""Turns the plain rows of a study or an experiment into CSV, plots and an HTML report.

Describe the result as a ``model.Report``, and hand it to ``folder.write_report``.
"""
