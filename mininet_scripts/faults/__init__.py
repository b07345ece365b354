"""Fault injection: breaks links, switches, controllers and etcd for the length of a ``with`` block.

It may use a running lab, but no traffic and no probe.
"""
