"""Reads a link's speed from a label on a network map, such as "45 Mbps DS-3" or "4x1 Gbps + 2x STM-1"."""

import re

_LONGEST_LABEL = 200
_MBPS_PER_PREFIX = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_MBPS_PER_LEVEL = {"oc": 51.84, "stm": 155.52}
_CARRIER_MBPS = {
    "t1": 1.544,
    "ds1": 1.544,
    "e1": 2.048,
    "e3": 34.368,
    "t3": 44.736,
    "ds3": 44.736,
    "fastethernet": 100.0,
    "ge": 1000.0,
    "gbe": 1000.0,
    "gige": 1000.0,
    "gigabitethernet": 1000.0,
}
_TIMES = r"(?<![\w.,])(?:(?P<times>\d+) ?[x*\u00d7] ?|nx)?"
_RATE = re.compile(
    _TIMES
    + r"(?P<number>\d{1,3}(?:,\d{3})+|\d+(?:[.,]\d+)?) ?"
    + r"(?P<prefix>[kmgt])(?:b|bits?|bp?s|pbs|b?e|ig[a-z]*)?\b"
)
_CARRIER = re.compile(
    _TIMES
    + r"(?:(?P<family>oc|stm)[- ]?(?P<level>\d+)c?|(?P<name>(?:t|e|ds)-?[13]|g(?:b|ig)?e|\w+ ethernet))\b"
)


def labelled_mbps(label: str) -> float | None:
    """Return the speed that ``label`` names, if any. A range or a bound counts as its top, as in the Zoo."""
    return sum(map(_part_mbps, label[:_LONGEST_LABEL].lower().split("+"))) or None


def _part_mbps(part: str) -> float:
    """A stated rate wins over a carrier's name, which often only repeats it."""
    rates = [_rate_mbps(match) * int(match["times"] or 1) for match in _RATE.finditer(part)]
    carriers = [_carrier_mbps(match) * int(match["times"] or 1) for match in _CARRIER.finditer(part)]
    return round(max(rates or carriers, default=0.0), 6)


def _rate_mbps(match: re.Match[str]) -> float:
    number = re.sub(r",(?=\d{3}\b)", "", match["number"]).replace(",", ".")
    return float(number) * _MBPS_PER_PREFIX[match["prefix"]]


def _carrier_mbps(match: re.Match[str]) -> float:
    if match["family"]:
        return _MBPS_PER_LEVEL[match["family"]] * int(match["level"])
    return _CARRIER_MBPS.get(re.sub("[- ]", "", match["name"]), 0.0)
