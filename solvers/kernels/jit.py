"""Prepares kernels for Numba, which takes a second to import."""

import dataclasses
import inspect
import sys
import zlib
from collections.abc import Callable, Collection, Sequence
from functools import cache
from types import ModuleType
from typing import Any

from numba.extending import register_jitable

from solvers.kernels import labels

# The kernels allocate nothing, so Numba need not count references; and they never divide by zero.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}


def fields_of(record: type) -> list[tuple[str, Any]]:
    """Return a dataclass's fields as NumPy takes them."""
    return [(field.name, field.type) for field in dataclasses.fields(record)]


def functions_of(*modules: ModuleType) -> list[Callable[..., Any]]:
    return [
        function
        for module in modules
        for _, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__
    ]


def register(modules: Sequence[ModuleType], called: Collection[object]) -> int:
    """Let compiled code use the functions of ``modules`` and of ``labels``, and return their edition.

    A call passes the whole workspace by value, so all but the ``called`` functions are inlined.

    Numba's cache notices changes only to an entry's own file and to the values that it closes over. So the
    entry has to close over the edition, which is a checksum of the sources.
    """
    for function in functions_of(labels, *modules):
        _register_once(function, function not in called)
    return zlib.crc32("".join(map(inspect.getsource, (sys.modules[__name__], labels, *modules))).encode())


@cache
def _register_once(function: Callable[..., Any], is_inlined: bool) -> None:
    register_jitable(forceinline=is_inlined, **OPTIONS)(function)
