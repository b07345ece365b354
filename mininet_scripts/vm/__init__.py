"""Runs a command under the distribution's stock kernel in QEMU, for what this kernel lacks.

It may use the plan and the system.
"""
