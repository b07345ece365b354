"""A running lab, seen from outside: its namespaces, its processes and the places of its nodes.

It may use the plan, the system, the radios and the control plane, but never Mininet.
"""
