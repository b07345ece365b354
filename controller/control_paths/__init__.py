"""OpenFlow over the data links: the paths that carry it, and their bandwidth.

It may use ``routing`` and below.
"""
