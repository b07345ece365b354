"""Several controllers on the same switches: electing a leader on etcd, its state there, and taking over.

It may use ``routing`` and below. ``etcd`` and ``election`` wait for the network, so the core never uses them.
"""
