"""Frames on the wire: reading hosts' headers, and building LLDP, ARP and IGMP.

It uses nothing of the controller but ``ports``.
"""
