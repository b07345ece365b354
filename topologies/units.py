"""Units of rate and time, in a value such as "10 Gbps" or a heading such as "Delay (us)"."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_BINARY_PREFIXES = {f"{letter}i": 1024**power / 1e6 for power, letter in enumerate("kmgt", 1)}
_RATE = re.compile(
    r"([kmgt]i?)?[ _]?(bits?|bytes?|b)?[ _]?(ps|/ ?s(?:ec)?|per[ _]?s(?:ec(?:ond)?)?|s)?", re.I
)
_TIMES_MS = {
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-6),
    **dict.fromkeys(("us", "\N{GREEK SMALL LETTER MU}s", "usec", "usecs", "microseconds"), 1e-3),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "milliseconds"), 1.0),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), 1e3),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 6e4),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3.6e6),
    **dict.fromkeys(("d", "day", "days"), 8.64e7),
}
_VALUE = re.compile(r"([-+]?[\d.,][\d.,'\u2019\s]*(?:[eE][-+]?\d+)?)\s*(.*)", re.DOTALL)


class Measure(NamedTuple):
    """``factor`` takes a unit's name, and returns how many of our ``unit`` that is, if it knows it."""

    noun: str
    unit: str
    factor: Callable[[str], float | None]


@lru_cache(maxsize=256)
def _in_mbps(unit: str) -> float | None:
    """A capital B is a byte, except in a word that is all capitals, such as MBPS."""
    match = _RATE.fullmatch(unit)
    if not match or not (match[2] or (match[1] and not match[3])):
        return None
    prefix, counted = (match[1] or "").lower(), match[2] or ""
    is_bytes = counted.lower().startswith("byte") or (counted == "B" and not unit.endswith(("PS", "BS")))
    return (_PREFIXES | _BINARY_PREFIXES)[prefix] * (8 if is_bytes else 1)


RATE = Measure("rate", "Mbit/s", _in_mbps)
TIME = Measure("time", "ms", lambda unit: _TIMES_MS.get(unit.casefold()))
SECONDS = Measure("time", "s", lambda unit: (ms := TIME.factor(unit)) and ms / 1000)
SHARE = Measure("share", "%", lambda unit: {"%": 1.0, "percent": 1.0, "share": 100.0}.get(unit.casefold()))


def split_value(text: str) -> tuple[str, str]:
    """Return the number in front, as it is written, and what follows. Without a number, that is nothing."""
    match = _VALUE.fullmatch(text.strip())
    return (match[1].strip(), match[2]) if match else (text, "")


def scaled(number: float, factor: float) -> float:
    """Multiply, without the last digits' noise."""
    return number if factor == 1 else without_noise(number * factor)


def without_noise(number: float) -> float:
    return float(f"{number:.12g}")
