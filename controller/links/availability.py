"""Decides which discovered links are in the topology: sleeping ones stay, and flapping ones wait."""

from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial

from controller.links.power import Power
from controller.ports import Cable
from controller.routing.fabric import Fabric
from controller.store import Store
from controller.switches.rules import Rule
from controller.switches.switch import Switch
from topologies.model import Link

_FLAP_MEMORY_S = 30.0
_FLAPS_TOLERATED = 2
_MAX_HOLD_S = 30.0
# The solver service starts afresh with each change of the network, so a large one hears of delays less often.
_DELAY_NEWS_PERIOD_S, _DELAY_NEWS_PAUSE_PER_LINK_S = 1.0, 0.01


class Links:
    """``on_usable`` is called when a link has come up or woken."""

    def __init__(self, fabric: Fabric, store: Store, on_usable: Callable[[], None]) -> None:
        self._fabric = fabric
        self._topology = fabric.topology
        self._on_usable = on_usable
        self.power = Power(fabric, store, self._remove)
        self.failed: dict[str, Link] = {}
        self._losses: defaultdict[Cable, deque[float]] = defaultdict(lambda: deque(maxlen=8))
        self._held: dict[Cable, object] = {}
        self._publish_delays()

    def found(self, cable: Cable, delay_ms: float) -> None:
        if self.power.is_dormant(cable):
            self.power.heard(cable)
            self._on_usable()
            return
        timeline = self._fabric.timeline
        flaps = sum(timeline.now - lost_at < _FLAP_MEMORY_S for lost_at in self._losses.get(cable, ()))
        if flaps <= _FLAPS_TOLERATED:
            self._add(cable, delay_ms)
            return
        hold_s = min(_MAX_HOLD_S, 2.0 ** (flaps - _FLAPS_TOLERATED))
        ticket = self._held[cable] = object()
        timeline.after(hold_s, partial(self._end_hold, cable, delay_ms, ticket))
        ends = " and ".join(self._topology.node_name(port.dpid) for port in cable)
        text = f"the link between {ends} went down {flaps} times lately; it must stay up for {hold_s:g} s"
        self._fabric.journal.warning("link.damped", text)

    def measured(self, cable: Cable, delay_ms: float, error_ms: float) -> None:
        if cable in self._topology.links:
            self._topology.update_delay(cable, delay_ms, error_ms)

    def lost(self, cable: Cable, cause: str) -> None:
        if not self.power.is_dormant(cable):
            self._losses[cable].append(self._fabric.timeline.now)
            self._held.pop(cable, None)
            self._remove(cable, cause)

    def switch_ready(self, switch: Switch) -> None:
        for cable, measured in self.power.recall(switch):
            link = self._topology.add_link(cable, *measured)
            self.failed.pop(link.id, None)
            self._fabric.journal.info(
                "link.asleep", f"link {link.id} is asleep, as it was left", link=link.id
            )

    def switch_left(self, switch: Switch) -> None:
        for cable in self.power.dormant_at(switch):
            self._remove(cable, f"switch {switch.node} disconnected")

    def _publish_delays(self) -> None:
        self._topology.publish_delays()
        pause_s = max(_DELAY_NEWS_PERIOD_S, _DELAY_NEWS_PAUSE_PER_LINK_S * len(self._topology.links))
        self._fabric.timeline.after(pause_s, self._publish_delays)

    def _end_hold(self, cable: Cable, delay_ms: float, ticket: object) -> None:
        if self._held.get(cable) is ticket:
            del self._held[cable]
            self._add(cable, delay_ms)

    def _add(self, cable: Cable, delay_ms: float) -> None:
        if cable in self._topology.links:  # It began to go to sleep, and a switch refused.
            return
        speed_mbps = min(self._fabric.switches[port.dpid].ports[port.number].speed_mbps for port in cable)
        link = self._topology.add_link(cable, speed_mbps, delay_ms)
        self.failed.pop(link.id, None)
        medium = "" if link.channel is None else f" on channel {link.channel}"
        text = f"link {link.id} is up{medium}: {link.capacity_mbps:g} Mbit/s, {link.delay_ms:g} ms"
        self._fabric.journal.info("link.up", text, link=link.id, source=link.source, target=link.target)
        if link.channel is not None:
            self._fabric.bookings.recount_airtime()
        self._on_usable()

    def _remove(self, cable: Cable, cause: str) -> None:
        if cable not in self._topology.links:
            return
        self.power.forget(cable)
        link = self._topology.remove_link(cable)
        self.failed[link.id] = link
        self._fabric.journal.warning("link.down", f"link {link.id} is down: {cause}", link=link.id)
        self._fabric.bookings.lose_link(link.id)
        if link.channel is not None:
            self._fabric.bookings.recount_airtime()
        else:
            for port in cable:
                self._fabric.switches[port.dpid].table.drop_leftovers(partial(_leads_only_into, port.number))


def _leads_only_into(port: int, rule: Rule) -> bool:
    return {output.port for output in rule.outputs} == {port}
