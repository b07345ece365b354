"""Frames on the wire: hosts' headers, and LLDP, ARP, IGMP and their like in IPv6.

It uses nothing of the controller but ``ports``.
"""
