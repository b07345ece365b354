"""Keeps busy senders' ARP entries fresh, so that their flows outlast a restart of the controller."""

from collections.abc import Iterable
from itertools import islice

from controller.network.delivery import Delivery
from controller.network.hosts import Hosts
from controller.packets.addresses import scoped, unscoped
from controller.packets.neighbours import who_has
from controller.switches.entry import Entry
from controller.switches.rules import Match
from controller.timeline import Timeline

_PERIOD_S = 0.25
_PROBES_PER_S = 100
# The answers are packet-ins, and must not get a popular receiver's port throttled.
_SHARE_OF_PORT_LIMIT = 0.25
_MAX_WAITING = 1000

_Pair = tuple[str, str]  # The sender's IPv4 address, and the one that it needs.


class ArpRefresh:
    """Without standing routes ARP needs the controller, and a host whose check fails stops sending.

    It checks only an entry that has long gone unconfirmed. So we ask the receiver in the sender's name, and
    the answer confirms the entry. A receiver that is gone does not answer, and its entry ages out as ever.
    """

    def __init__(self, timeline: Timeline, hosts: Hosts, delivery: Delivery, port_limit: int) -> None:
        self._hosts = hosts
        self._delivery = delivery
        self._at_once = max(1, int(_PERIOD_S * min(_PROBES_PER_S, _SHARE_OF_PORT_LIMIT * port_limit)))
        self._reserved: dict[_Pair, None] = {}
        self._best_effort: dict[_Pair, None] = {}
        timeline.every(_PERIOD_S, self._probe)

    def in_use(self, entries: Iterable[Entry]) -> None:
        """Take note of ingress rules that have carried traffic lately."""
        for entry in entries:
            waiting = self._best_effort if entry.owner.evictable else self._reserved
            if len(waiting) < _MAX_WAITING and (pair := self._pair(entry.match)):
                waiting[pair] = None

    def _pair(self, headers: Match) -> _Pair | None:
        """For an address beyond a router, it is the router's that the sender needs."""
        sender, address = (
            scoped(plain or "", headers.vlan or 0) for plain in (headers.ip_src, headers.ip_dst)
        )
        if sender not in self._hosts.by_address or ":" in sender:
            return None
        next_hop = self._hosts.by_mac.get(headers.eth_dst or "")
        if next_hop and next_hop.addresses and address not in next_hop.addresses:
            address = next_hop.addresses[-1]
        return (sender, address) if address in self._hosts.by_address else None

    def _probe(self) -> None:
        for pair in list(islice(self._reserved | self._best_effort, self._at_once)):
            self._reserved.pop(pair, None)
            self._best_effort.pop(pair, None)
            sender, receiver = map(self._hosts.by_address.get, pair)
            if sender and receiver:
                question = who_has(pair[1], receiver.mac, sender.mac, unscoped(pair[0])[0])
                self._delivery.to_ports(sender.port, [receiver.port], question)
