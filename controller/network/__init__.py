"""What is where: links, hosts and the members of groups.

It may use ``switches`` and below.
"""
