"""The reasons for a new route: admission, change, repair and the rest. Each is a coroutine.

They may use ``placing`` and ``model``, and differ only in what they ask of the transaction.
"""
