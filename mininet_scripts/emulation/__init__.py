"""Mininet's part of a lab: it builds the network, and gives the prompt.

It runs inside the lab's namespaces, and may use the plan, the system and the radios.
"""
