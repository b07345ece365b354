"""Programs that run a user's code, or a library without limits, each in a process of its own.

Each prints JSON and is started by ``readers/apart.py``. They import nothing of Flowloom's, nor it of them.
"""
