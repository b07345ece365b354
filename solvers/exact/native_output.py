"""Keeps what native libraries print off standard output, which may have to hold JSON alone."""

import ctypes
import os
import threading

_STDOUT, _STDERR = 1, 2


class _Diversion:
    """While any thread is within this context, the process's standard output goes to standard error."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._flush = ctypes.CDLL(None).fflush
        self._within = 0
        self._original = _STDOUT

    def __enter__(self) -> None:
        with self._lock:
            if not self._within:
                self._original = os.dup(_STDOUT)
                os.dup2(_STDERR, _STDOUT)
            self._within += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._within -= 1
            if not self._within:
                self._flush(None)
                os.dup2(self._original, _STDOUT)
                os.close(self._original)


stdout_diverted = _Diversion()
