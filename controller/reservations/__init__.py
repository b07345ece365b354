"""Traffic that was asked for: reservations, their re-planning, and in-band control paths.

It may use ``routing`` and below, but neither ``flows`` nor ``links``.
"""
