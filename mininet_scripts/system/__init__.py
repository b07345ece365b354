"""What a lab takes from Linux: programs, namespaces, sockets, traffic shaping and Open vSwitch.

It may use the plan.
"""
