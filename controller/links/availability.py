"""Decides which discovered links are in the topology: sleeping ones stay, and so do those in doubt."""

from collections.abc import Callable
from functools import partial

from controller.links.power import Power
from controller.ports import Cable, PortId
from controller.routing.context import Context
from controller.store import Store
from controller.switches.rules import Rule
from controller.switches.switch import State, Switch
from topologies.model import Link

_REDISCOVERY_S = 3.0
# The solver service starts afresh with each change of the network, so a large one hears of delays less often.
_DELAY_NEWS_PERIOD_S, _DELAY_NEWS_PAUSE_PER_LINK_S = 1.0, 0.01


class Links:
    """``on_usable`` is called when a link has come up or woken."""

    def __init__(self, context: Context, store: Store, on_usable: Callable[[], None]) -> None:
        self._context = context
        self._topology = context.topology
        self._on_usable = on_usable
        self.power = Power(context, store, self._remove)
        self.failed: dict[str, Link] = {}
        self._publish_delays()

    def found(self, cable: Cable, delay_ms: float) -> None:
        if self.power.is_dormant(cable):
            self.power.heard(cable)
            self._on_usable()
        else:
            self._add(cable, delay_ms)

    def measured(self, cable: Cable, delay_ms: float, error_ms: float) -> None:
        if cable in self._topology.links:
            self._topology.update_delay(cable, delay_ms, error_ms)

    def lost(self, cable: Cable, cause: str) -> None:
        if (link := self._topology.links.get(cable)) and not self.power.is_dormant(cable):
            self._remove(cable, cause)
            self._context.health.went_down(link)

    def port_down(self, port: PortId, cause: str) -> None:
        """That settles the doubt about a link to a switch that is away."""
        for cable in [cable for cable in self._topology.in_doubt if port in cable]:
            self._remove(cable, cause)

    def switch_ready(self, switch: Switch) -> None:
        for cable in self._in_doubt_at(switch):
            number = next(port.number for port in cable if port.dpid == switch.dpid)
            if number not in switch.ports or not switch.ports[number].up:
                self._remove(cable, f"port {number} of {switch.node} is down")
        if self._topology.in_doubt:
            self._context.timeline.after(_REDISCOVERY_S, partial(self._end_doubt, switch))
        for cable, measured in self.power.recall(switch):
            link = self._topology.add_link(cable, *measured)
            self.failed.pop(link.id, None)
            self._context.bookings.link_added(link)
            self._context.journal.info(
                "link.asleep", f"link {link.id} is asleep, as it was left", link=link.id
            )

    def switch_left(self, switch: Switch) -> None:
        for cable in self.power.dormant_at(switch):
            self._remove(cable, f"switch {switch.node} disconnected")
        for cable in [c for c in self._topology.links if switch.dpid in (c.low.dpid, c.high.dpid)]:
            link = self._topology.remove_link(cable, is_in_doubt=True)
            self.failed[link.id] = link
            text = f"link {link.id} is down: switch {switch.node} disconnected"
            self._context.journal.warning("link.down", text, link=link.id)
            if link.channel is not None:
                self._context.bookings.recount_airtime()

    def _in_doubt_at(self, switch: Switch) -> list[Cable]:
        return [c for c in self._topology.in_doubt if switch.dpid in (c.low.dpid, c.high.dpid)]

    def _end_doubt(self, switch: Switch) -> None:
        for cable in self._in_doubt_at(switch) if switch.state is State.READY else ():
            if all(port.dpid in self._topology.nodes for port in cable):
                self._remove(cable, "it carries no LLDP")

    def _publish_delays(self) -> None:
        pause_s = max(_DELAY_NEWS_PERIOD_S, _DELAY_NEWS_PAUSE_PER_LINK_S * len(self._topology.links))
        self._context.timeline.after(pause_s, self._publish_delays)
        self._topology.publish_delays()

    def _add(self, cable: Cable, delay_ms: float) -> None:
        if cable in self._topology.links:  # It began to go to sleep, and a switch refused.
            return
        speeds = (self._context.switches[port.dpid].ports[port.number].speed_mbps for port in cable)
        speed_mbps = min(filter(None, speeds), default=0.0)
        link = self._topology.add_link(cable, speed_mbps, delay_ms)
        self.failed.pop(link.id, None)
        self._context.bookings.link_added(link)
        medium = "" if link.channel is None else f" on channel {link.channel}"
        text = f"link {link.id} is up{medium}: {link.capacity_mbps:g} Mbit/s, {link.delay_ms:g} ms"
        self._context.journal.info("link.up", text, link=link.id, source=link.source, target=link.target)
        self._context.health.came_up(link)
        if link.channel is not None:
            self._context.bookings.recount_airtime()
        self._on_usable()

    def _remove(self, cable: Cable, cause: str) -> None:
        if cable not in self._topology.links and cable not in self._topology.in_doubt:
            return
        self.power.forget(cable)
        link = self._topology.remove_link(cable)
        self.failed[link.id] = link
        if not self._topology.is_expected(link):
            del self.failed[link.id]
        self._context.journal.warning("link.down", f"link {link.id} is down: {cause}", link=link.id)
        self._context.bookings.lose(link.id, f"link {link.id} is down")
        if link.channel is not None:
            self._context.bookings.recount_airtime()
        else:
            for port in cable:
                if switch := self._context.switches.get(port.dpid):
                    switch.table.drop_stale_rules(partial(_leads_only_into, port.number))


def _leads_only_into(port: int, rule: Rule) -> bool:
    return not rule.table and {output.port for output in rule.outputs} == {port}
