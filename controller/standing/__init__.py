"""Standing routes, by which the switches carry all traffic without the controller.

It may use ``routing`` and below.
"""
