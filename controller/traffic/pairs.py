"""Says between which two switches, if any, a rule counts traffic as it enters the network."""

from collections.abc import Collection, Iterator
from enum import IntEnum, auto
from functools import lru_cache
from weakref import WeakKeyDictionary

from controller.network.discovery import Discovery, Role
from controller.ports import PortId
from controller.routing.context import Context
from controller.standing.tables import bound_for, counted_egress
from controller.switches.entry import Entry
from controller.switches.owner import STALE, Owner
from controller.switches.rules import Priority, Rule


class Share(IntEnum):
    """The parts of a pair's traffic. A stream to a group counts towards each switch with receivers."""

    UNRESERVED = auto()
    RESERVED = auto()
    MULTICAST = auto()  # Without a reservation.


Key = tuple[Share, int]  # With the egress switch's datapath id.


@lru_cache(2**14)
def key_of(share: Share, egress: int) -> Key:
    """Every ingress keeps its keys, so they share one object."""
    return share, egress


class Pairs:
    def __init__(self, context: Context, discovery: Discovery) -> None:
        self._context = context
        self._discovery = discovery
        # A tree's last counts come when its owner no longer has rules.
        self._reached: WeakKeyDictionary[Owner, Collection[int]] = WeakKeyDictionary()

    def counted_by(self, entry: Entry) -> list[Key]:
        rule = entry.treatment
        if rule.table:
            egress = self._switch_noted_as(counted_egress(entry.rule))
            return [] if egress is None else [key_of(Share.UNRESERVED, egress)]
        if not (Priority.SHARED <= rule.priority < Priority.IN_BAND and self._is_ingress(entry)):
            return []
        is_reserved = rule.priority >= Priority.RESERVED
        if host := self._context.hosts.by_mac.get(entry.match.eth_dst or ""):
            return [key_of(Share.RESERVED if is_reserved else Share.UNRESERVED, host.port.dpid)]
        return [
            (Share.RESERVED if is_reserved else Share.MULTICAST, at) for at in self._egresses(entry.owner)
        ]

    def counted_again_at(self, rule: Rule) -> Iterator[int]:
        """A shared route's rule takes packets from any port, so the next switch counts them again."""
        if rule.priority == Priority.SHARED and not rule.table:
            for port in (PortId(rule.dpid, output.port) for output in rule.outputs):
                if self._discovery.role(port) is Role.TRUNK:
                    yield from (far.dpid for far in self._discovery.heard_at(port))

    def _switch_noted_as(self, noted: int | None) -> int | None:
        """Only the largest datapath ids do not stand for themselves."""
        nodes = self._context.topology.nodes
        if noted is None or noted in nodes:
            return noted
        return next((dpid for dpid in nodes if bound_for(dpid) == noted), None)

    def _is_ingress(self, entry: Entry) -> bool:
        """A switch does not say which of an earlier run's rules are, but their ports do."""
        rule = entry.treatment
        return rule.ingress or (entry.owner is STALE and self._is_edge(rule.dpid, rule.in_port or 0))

    def _egresses(self, owner: Owner) -> Collection[int]:
        if rules := self._context.bookings.rules_of(owner):
            self._reached[owner] = {
                r.dpid for r in rules if any(self._is_edge(r.dpid, o.port) for o in r.outputs)
            }
        return self._reached.get(owner, ())

    def _is_edge(self, dpid: int, port: int) -> bool:
        return port in self._discovery.edge_ports[dpid]
