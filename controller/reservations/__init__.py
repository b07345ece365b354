"""Traffic that was asked for: reservations, their repair and their re-planning.

It may use ``routing`` and below, but neither ``flows`` nor ``links``.
"""
