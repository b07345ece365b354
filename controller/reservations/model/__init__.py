"""What a reservation is: its flows, their hosts, their installed paths, and what the switches count of them.

It asks no solver, and uses neither ``placing`` nor ``operations``.
"""
