"""Traffic that arrives unannounced: unicast flows, multicast trees, and the limits on both.

It may use ``standing`` and below, but neither ``reservations`` nor ``links``.
"""
