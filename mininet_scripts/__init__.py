"""The lab: an emulated network with real switches, and tools that send and count packets in it.

``testbed`` has the calls of ``flowloom.Lab``, and ``inside`` is the first process of a lab's namespaces.
"""
