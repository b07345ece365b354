"""The rules and the bandwidth of one switch's OpenFlow connection."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from controller.control_paths.labels import Labelling
from controller.control_paths.survey import PathPair, ProtectedPath
from controller.packets.frames import ETH_IPV4, IP_TCP
from controller.ports import PortId
from controller.routing.context import Context
from controller.routing.tags import Tag, tag
from controller.switches.owner import Owner
from controller.switches.rules import LOCAL_PORT, TO_CONTROLLER, Match, Meter, Output, Priority, Rule
from controller.switches.switch import Switch
from solvers.ledger import Kind, Resource, control_resource
from solvers.placement import ControlPath, Hop
from solvers.usage import flow_table

_KNOCKS = Meter("knocks", 100, 100, per_packet=True)
_RETRY_S = 5.0


class Seat(NamedTuple):
    """The controller's Ethernet address, and where its machine is plugged in."""

    mac: str
    port: PortId


class Knock(NamedTuple):
    """A frame for the controller from a switch without a path, and where a neighbour heard it."""

    frame: bytes
    port: PortId
    at: float


class Agent(Owner):
    """It is reached through the port of its ``knock`` until it has connected, and then on a path of its own.

    Its ingress rule is for that one connection. So the next one knocks again, whatever rules are left over.
    Rules are only ever replaced: while no better way is known, the present ones stay.
    """

    def __init__(self, context: Context, seat: Seat, address: str) -> None:
        self.name = f"the control paths of {address}"
        self.knock: Knock | None = None
        self.given_up: Switch | None = None  # The connection that it had when it knocked.
        self.is_due = False
        self.is_confirmed = True
        self._context = context
        self._seat = seat
        self._address = address
        self._links: set[str] = set()
        self._booked: object = None
        self._announced: tuple[Hop, ...] = ()
        self._has_detours = True
        self._paused_until = 0.0

    def reach_by_knock(self, pair: PathPair) -> None:
        """``pair`` is that of the neighbour that heard it."""
        assert self.knock
        port = self.knock.port
        at_its_end = Output(port.number, tag(Tag.CONTROL, self._address))
        self._book(pair, self._rules(pair, port, self._from_it, at_its_end), ())

    def reach(self, switch: Switch, pair: PathPair) -> None:
        self.knock = self.given_up = None
        match = self._from_it._replace(ip_proto=IP_TCP, src_port=int(switch.address.rpartition(":")[2]))
        rules = self._rules(pair, PortId(switch.dpid, LOCAL_PORT), match, None)
        rules.append(
            Rule(
                switch.dpid, Priority.KNOCK, None, Match(eth_dst=self._seat.mac), TO_CONTROLLER, meter=_KNOCKS
            )
        )
        up, down = (
            tuple(Hop(a.link.id, a.source, a.target, pair.mbps) for a in path.arcs) for path in pair[:2]
        )
        paths = [ControlPath(down[0].source, switch.node, hops is up, hops) for hops in (up, down) if hops]
        if self._book(pair, rules, paths) and up != self._announced:
            self._announced = up
            journal, nodes = self._context.journal, " - ".join([switch.node, *(hop.target for hop in up)])
            journal.info("link.control_path", f"{switch.node} is controlled over {nodes}", node=switch.node)
            if not pair.mbps:
                text = f"switch {switch.node} has no path with room to the controller, so none is booked"
                journal.warning("switch.no_control_path", text, node=switch.node)

    def installed(self) -> None:
        """Passing the knock on saves the switch a second try."""
        self.is_confirmed = True
        if self.knock and (root := self._context.switches.get(self._seat.port.dpid)):
            root.channel.send_packet((Output(self._seat.port.number),), self.knock.frame)

    def disturbed(self, reason: str) -> None:
        """Its detours carry it until the next review."""

    def in_doubt(self, reason: str) -> None:
        self.disturbed(reason)

    def vacate(self) -> bool:
        return not self._links.isdisjoint(self._context.topology.closed.unused)

    def lost(self, reason: str) -> None:
        """A switch cannot take the rules. Try with fewer, and failing that, later."""
        timeline = self._context.timeline
        what = "do without detours" if self._has_detours else "cannot be installed"
        self._context.journal.warning("switch.no_control_path", f"{self.name} {what}: {reason}")
        if not self._has_detours:
            self._context.bookings.release(self)
            self._booked, self._paused_until = None, timeline.now + _RETRY_S
            timeline.after(_RETRY_S, lambda: setattr(self, "is_due", True))
        self._has_detours, self.is_due, self.is_confirmed = False, True, True

    @property
    def _from_it(self) -> Match:
        return Match(ETH_IPV4, self._seat.mac, ip_src=self._address)

    def _rules(self, pair: PathPair, origin: PortId, match: Match, at_its_end: Output | None) -> list[Rule]:
        """A switch takes in what is for its own address by a rule that it was set up with."""
        mac, seat = self._seat
        rules = self._along(pair.up, origin, match, Output(seat.number, mac))
        if pair.down.arcs or at_its_end:
            rules += self._along(pair.down, seat, Match(ETH_IPV4, ip_dst=self._address), at_its_end)
        return rules

    def _along(
        self, path: ProtectedPath, origin: PortId, match: Match, at_its_end: Output | None
    ) -> list[Rule]:
        labelling = Labelling(self._context.topology, self._address, at_its_end)
        output = labelling.entrance(path if self._has_detours else ProtectedPath(path.arcs))
        ingress = Rule(origin.dpid, Priority.CONTROL_PATH, origin.number, match, (output,), ingress=True)
        return [ingress, *labelling.rules.values()]

    def _book(self, pair: PathPair, rules: list[Rule], paths: Sequence[ControlPath]) -> bool:
        """Say whether that changed anything. The links of detours count as in use, and so stay awake."""
        context, arcs = self._context, [*pair.up.all_arcs, *pair.down.all_arcs]
        if (rules, paths) == self._booked or context.timeline.now < self._paused_until:
            return False
        self._booked, self._links = (rules, paths), {arc.link.id for arc in arcs}
        self.is_confirmed = False
        usage = context.bookings.usage_for(self, rules, dict.fromkeys(map(control_resource, paths), 1))
        for hops in (path.hops for path in paths):  # A path's resource stands for an entry on each node.
            usage -= Counter(map(flow_table, (hops[0].source, *(hop.target for hop in hops))))
        usage.update({Resource(Kind.ROUTES, arc.link.id, arc.source): 1 for arc in arcs})
        context.bookings.keep_until_replaced(self)
        context.bookings.book(self, rules, usage)
        for dpid in {rule.dpid for rule in rules}:
            context.space.shed_overflow(context.switches[dpid])
        return True
