"""Follows a packet through the rules that the switches really hold, without sending it.

It may use ``reservations`` and below, and changes nothing.
"""
