"""One switch's state, and closing the difference between the desired rules and its own.

It may use ``packets`` and the modules at the top of ``controller`` that import no folder.
"""
