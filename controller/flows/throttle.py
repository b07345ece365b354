"""Limits what each host port may ask of the controller, so that one host cannot starve the others."""

from dataclasses import dataclass

from controller.ports import PortId
from controller.routing.context import Context
from controller.switches.owner import Owner
from controller.switches.rules import CONTROL_MATCHES, TO_CONTROLLER, Match, Meter, Priority, Rule

_BURST_S = 2.0
_PENALTY_S = 10.0
# While it is throttled, a port gets this share of its limit.
_PENALTY_SHARE = 0.1
_REQUESTS_FOR_AN_ADDRESS = 3  # As many as Linux sends.


@dataclass
class _Allowance:
    packets: float
    at: float


class _Penalty(Owner):
    """Rules that thin a port's packet-ins on its switch. Its installed flows go on at full speed."""

    evictable = True

    def __init__(self, context: Context, port: PortId) -> None:
        self.name = f"the throttle on {context.topology.node_name(port.dpid)} port {port.number}"
        self._context = context
        rate = max(1, round(_PENALTY_SHARE * context.settings.port_packet_in_limit))
        has_meters = context.switches[port.dpid].table.meters.can_limit_packets
        meter = Meter(("throttle", port), rate, rate, per_packet=True) if has_meters else None
        matches = [(Priority.PORT, Match()), *((Priority.CONTROL + 1, match) for match in CONTROL_MATCHES)]
        rules = [
            Rule(
                port.dpid,
                priority,
                port.number,
                match,
                TO_CONTROLLER if meter else (),
                meter=meter,
            )
            for priority, match in matches
        ]
        for wanted in (rules, rules[:1]):
            if context.space.make_room(self, wanted, may_use_spare=True):
                context.bookings.book(self, wanted, context.bookings.usage_for(self, wanted, {}), [port])
                break

    def lost(self, reason: str) -> None:
        self.expired()

    def expired(self) -> None:
        self._context.bookings.release(self)


class Throttle:
    """The controller drops what is over a port's limit. As that still costs it the reading, and fills the
    switch's one queue to it, the switch is then told to do the dropping for a while.
    """

    def __init__(self, context: Context) -> None:
        self._context = context
        self._limit = context.settings.port_packet_in_limit
        self._allowances: dict[PortId, _Allowance] = {}
        self._penalised: set[PortId] = set()

    def admits(self, port: PortId, *, is_broadcast: bool) -> bool:
        now = self._context.timeline.now
        rate = self._limit * (_PENALTY_SHARE if port in self._penalised else 1)
        allowance = self._allowances.get(port) or self._allowances.setdefault(
            port, _Allowance(_BURST_S * rate, now)
        )
        allowance.packets = min(_BURST_S * rate, allowance.packets + (now - allowance.at) * rate)
        allowance.at = now
        if allowance.packets > 0:
            allowance.packets -= self._broadcast_cost if is_broadcast else 1
            return True
        if port not in self._penalised:
            self._penalise(port)
        return False

    def charge_for_a_stranger(self, port: PortId) -> None:
        """Whoever it writes to will ask for its address. Forged senders must cost their own port more."""
        if allowance := self._allowances.get(port):
            allowance.packets -= _REQUESTS_FOR_AN_ADDRESS * self._broadcast_cost

    def forget(self, port: PortId) -> None:
        self._allowances.pop(port, None)

    @property
    def _broadcast_cost(self) -> float:
        """It takes a message to every switch."""
        return 1 + len(self._context.switches) / 16

    def _penalise(self, port: PortId) -> None:
        node = self._context.topology.node_name(port.dpid)
        cause = f"over {self._limit} packet-ins a second"
        text = f"throttled {node} port {port.number} for {_PENALTY_S:g} s: {cause}"
        self._context.journal.warning("port.throttled", text, node=node, port=port.number)
        self._penalised.add(port)
        penalty = _Penalty(self._context, port)

        def lift() -> None:
            self._penalised.discard(port)
            penalty.expired()

        self._context.timeline.after(_PENALTY_S, lift)
