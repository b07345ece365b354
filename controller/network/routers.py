"""Which routers the traffic between two addresses passes, as its packets have shown."""

from collections import OrderedDict
from itertools import islice, product
from typing import NamedTuple

from controller.network.host_sets import lies_in
from controller.network.hosts import Hosts
from controller.packets.addresses import scoped
from controller.packets.frames import Frame

_PAIRS_KEPT = 10_000
_MAX_LEGS = 8
_PAIRS_SEARCHED = 256


class Leg(NamedTuple):
    """The way from one interface to the next, by their addresses with their VLAN."""

    source: str
    destination: str


class Routers:
    def __init__(self, hosts: Hosts) -> None:
        self._version = 0
        self._unknown: set[str] = set()  # The MACs whose addresses some legs were lacking.
        self._hosts = hosts
        # For a pair of plain addresses: the MAC to which each sender, in its VLAN, hands the packets.
        self._handovers: OrderedDict[tuple[str, str], dict[tuple[str, int], str]] = OrderedDict()

    @property
    def version(self) -> int:
        """Rises whenever ``legs`` may have a new answer: by a packet, or by a host that it was lacking."""
        if any(map(self._is_known, self._unknown)):
            self._note_news()
        return self._version

    def note(self, frame: Frame, *, is_wanted: bool) -> None:
        """One that goes straight from host to host is noted only if that ``is_wanted``, or is a change."""
        assert frame.ip is not None
        pair, holders = frame.ip[:2], self._hosts.by_address
        near, far = (scoped(address, frame.vlan) for address in pair) if frame.vlan else pair
        source, target = holders.get(near), holders.get(far)
        is_first = source is not None and source.mac == frame.source
        if (
            is_first
            and target
            and target.mac == frame.destination
            and not (is_wanted or pair in self._handovers)
        ):
            return
        handovers, sender = self._handovers.setdefault(pair, {}), (frame.source, frame.vlan)
        if (before := handovers.get(sender)) != frame.destination:
            if (before and is_first) or len(handovers) >= _MAX_LEGS:
                handovers.clear()
            handovers[sender] = frame.destination
            self._note_news()
        if len(self._handovers) > _PAIRS_KEPT:
            self._handovers.popitem(last=False)

    def legs(self, source: str, destination: str) -> list[Leg] | None:
        """The addresses have their VLANs. Return ``None`` until the first and the last leg are known."""
        pair = source.partition("@")[0], destination.partition("@")[0]
        legs = []
        for (sender, vlan), receiver in self._handovers.get(pair, {}).items():
            ends = self._address(sender, vlan, source), self._address(receiver, vlan, destination)
            self._unknown.update(mac for mac in (sender, receiver) if not self._is_known(mac))
            if ends[0] and ends[1]:
                legs.append(Leg(ends[0], ends[1]))
        if Leg(source, destination) in legs:
            return [Leg(source, destination)]
        legs.sort(key=lambda leg: (leg.source != source, leg.destination == destination, leg))
        return legs if legs and (legs[0].source, legs[-1].destination) == (source, destination) else None

    def legs_between(self, sources: str, destinations: str) -> list[Leg] | None:
        """Return the legs of a pair from these prefixes that has lately been seen to cross a router."""
        for source, destination in islice(reversed(self._handovers), _PAIRS_SEARCHED):
            if lies_in(source, sources) and lies_in(destination, destinations):
                vlans = sorted({vlan for _, vlan in self._handovers[source, destination]})
                for near, far in product(vlans, repeat=2):
                    if len(legs := self.legs(scoped(source, near), scoped(destination, far)) or []) > 1:
                        return legs
        return None

    def _note_news(self) -> None:
        self._version += 1
        self._unknown.clear()

    def _is_known(self, mac: str) -> bool:
        host = self._hosts.by_mac.get(mac)
        return host is not None and host.can_be_asked

    def _address(self, mac: str, vlan: int, preferred: str) -> str | None:
        host = self._hosts.by_mac.get(mac)
        its = (
            [a for a in host.addresses_like(preferred) if a == scoped(a.partition("@")[0], vlan)]
            if host
            else []
        )
        return preferred if preferred in its else min(its, default=None)
