"""What the kernels of ``auto`` and ``balance`` share: the steps of label setting, and their compilation.

It uses no solver, and only ``jit`` loads Numba.
"""
