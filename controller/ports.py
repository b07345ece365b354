"""How every part names a switch's port, and the cable between two."""

from typing import NamedTuple


class PortId(NamedTuple):
    dpid: int
    number: int


class Cable(NamedTuple):
    """Two ports that hear each other; the lower one first."""

    low: PortId
    high: PortId
