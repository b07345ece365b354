"""From a request to booked rules: the solver service, the compiler, bookings, eviction and the audit.

It may use ``network`` and below.
"""
