"""Which links are in use, which are asleep, and how loaded they are.

It may use ``routing`` and below, but neither ``flows`` nor ``reservations``.
"""
