"""Keeps every switch's rules for one host, and changes them in an order that loses and repeats no packet."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from enum import Enum, auto
from functools import lru_cache

from controller.network.hosts import Host
from controller.ports import PortId
from controller.routing.context import Context
from controller.standing.host_rules import (
    delivery_rules,
    gate_rule,
    guard_rules,
    look_up_rule,
    seed_rule,
    spare_copy_rule,
)
from controller.standing.layout import LAST_TURN, Layout, Overseer, StandingOwner
from controller.standing.tables import GUARDS, GuardPriority, HostPriority
from controller.switches.rules import Rule
from controller.switches.switch import Switch

_KEEPING_OUT = GuardPriority.TAKEN_MAC, GuardPriority.TAKEN_ADDRESS
_new = tuple.__new__  # A third of the time that calling a NamedTuple takes.


class Stage(Enum):
    """A switch without a rule floods. Beside shortest paths that would duplicate packets, or circle them."""

    SEEDING = auto()  # So switches first get a route along the broadcast tree, which is flooding, but pruned.
    ROUTING = auto()
    CLOSING = auto()  # And the controller carries the host's frames until every switch can flood them again.
    CLOSED = auto()


class HostRoutes(StandingOwner):
    """Switches change in the order of their height above its switch, so a changed one leads only to others.

    A switch that is away, or cut off from the host, keeps the rules that it has. One in another area hands
    the host's frames to the controller.
    """

    def __init__(self, context: Context, overseer: Overseer, mac: str) -> None:
        super().__init__(context, overseer, self._turn_of)
        self.name = f"the standing routes to {mac}"
        self.stage = Stage.CLOSED
        self.egress: int | None = None
        self._mac = mac
        self._heights: Mapping[int, int] = {}
        self._guards: Collection[object] = ()  # The matches that it keeps others from.

    def open(
        self,
        host: Host,
        layout: Layout,
        heights: Mapping[int, int],
        guarded: Collection[int],
        off_the_tree: Mapping[PortId, Switch],
    ) -> bool:
        """Take the next step towards what the host needs. Say whether it was the last.

        ``heights`` has the switches with a route to the host's, and ``guarded`` those that have hosts.
        ``off_the_tree`` has the ports outside the broadcast tree that lead to a switch that is away.
        """
        self.egress, self._heights = host.port.dpid, heights
        # A switch that went away before the host came floods its frames. Only the tree's copy counts.
        spare_copies = [
            spare_copy_rule(port, host.mac)
            for port, far in off_the_tree.items()
            if port.dpid in heights and not self._is_known_to(far)
        ]
        if seeds := list(self._seeds(host, layout)):
            self.stage = Stage.SEEDING
            self._book([*{r.slot: r for r in (*self._kept(lambda _: True), *spare_copies, *seeds)}.values()])
            return False
        outside = [dpid for dpid in layout.members if not layout.areas.joins(dpid, host.port.dpid)]
        renewed = {*heights, *outside}
        rules = [
            rule
            for rule in self._kept(lambda dpid: dpid not in renewed)
            if rule.table != GUARDS or rule.dpid not in layout.members
        ]
        guards = list(guard_rules(host))
        self._guards = [rule.match for rule in guards]
        for rule in guards:
            if rule.in_port is None:
                rules += _on_each(rule, (dpid for dpid in layout.members if dpid in guarded))
            elif heights:
                rules.append(rule)
        rules += *spare_copies, *_on_each(gate_rule(0, host.mac), outside)
        if heights:
            rules += delivery_rules(host, self._context.forwarding.tags.of_host(host))
            rules += _on_each(look_up_rule(0, host.mac, host.port.dpid), (d for d, h in heights.items() if h))
        self.stage = Stage.ROUTING
        self._book(rules)
        return True

    def close(self, layout: Layout) -> bool:
        """Take the next step towards flooding the host's frames. Say whether it was the last."""
        if self.stage is Stage.CLOSING:
            if self._context.topology.in_doubt and self._mac not in self._context.hosts.by_mac:
                self._book_gates(layout)  # They stay until the switch that is away has come back.
                return True
            self.stage, self.egress = Stage.CLOSED, None
            self.release()
            return True
        # What an earlier run has left goes the same way.
        if stale := [rule for dpid in layout.members for rule in self._stale_rules(dpid)]:
            self._book([*{rule.slot: rule for rule in (*stale, *self._kept(lambda _: True))}.values()])
            return False
        if self not in self._context.bookings:
            self.stage = Stage.CLOSED
            return True
        self.stage, self._heights, self._guards = Stage.CLOSING, {}, ()
        self._book_gates(layout)
        return False

    def _book_gates(self, layout: Layout) -> None:
        """A switch that is away goes on routing the host's frames. Flooded by the next, they would circle."""
        gates = [gate := gate_rule(0, self._mac)]
        if self._context.topology.in_doubt:
            gates.append(gate._replace(match=gate.match._replace(metadata=None)))
        self._book([rule for one in gates for rule in _on_each(one, layout.members)])

    def _seeds(self, host: Host, layout: Layout) -> Iterator[Rule]:
        lacking = {dpid for dpid in self._heights if self._floods(dpid)}
        for dpid, own in layout.along_the_tree_to(host.port.dpid).items() if lacking else ():
            if dpid in lacking:
                yield seed_rule(dpid, host.mac, own.nearer[0].port if own.nearer else host.port.number)

    def _floods(self, dpid: int) -> bool:
        switch = self._context.switches[dpid]
        return self._context.forwarding.hands_on(switch) and not self._is_known_to(switch)

    def _is_known_to(self, switch: Switch) -> bool:
        return any(map(switch.table.in_slot_of, _slots_of(self._mac)))

    def _stale_rules(self, dpid: int) -> Iterator[Rule]:
        stale = self._context.switches[dpid].table.stale_rules
        for rule in _slots_of(self._mac) if stale else ():
            if entry := stale.get(rule._replace(dpid=dpid).slot):
                yield entry.rule

    def _turn_of(self, rule: Rule) -> int:
        """Old guards go first, since another host may wait for them. A host is let in before kept out.

        A rule that stands in for another comes before that goes, and goes after it has come.
        """
        if rule.table == GUARDS:
            return int(rule.priority in _KEEPING_OUT and rule.match in self._guards)
        if rule.priority == HostPriority.KNOWN_HOST:
            return 1 + self._heights.get(rule.dpid, LAST_TURN)
        if rule.priority == HostPriority.SPARE_COPY:
            return 0
        is_a_seed = rule.priority == HostPriority.NEW_HOST
        is_leaving = self.stage is not Stage.SEEDING if is_a_seed else rule.dpid in self._heights
        return 2 * LAST_TURN if is_leaving else 0


@lru_cache(64)
def _slots_of(mac: str) -> tuple[Rule, ...]:
    """Return a rule for each place in which a switch may hold one that leads to the host."""
    return look_up_rule(0, mac, 0), seed_rule(0, mac, 0), gate_rule(0, mac)


def _on_each(rule: Rule, dpids: Iterable[int]) -> Iterator[Rule]:
    rest = rule[1:]
    return (_new(Rule, (dpid, *rest)) for dpid in dpids)
