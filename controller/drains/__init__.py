"""Takes links and switches out of use, once their traffic has gone elsewhere.

It may use ``reservations`` and below. All other traffic it reaches through the owners of its rules.
"""
