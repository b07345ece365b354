"""Keeps one host from taking another's Ethernet or IP address, and with it that host's traffic."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from controller.journal import Journal
from controller.network.hosts import Host, Hosts
from controller.packets.addresses import unscoped
from controller.packets.frames import CONTROLLER_MAC, ETH_IPV4, Frame
from controller.packets.neighbours import claim_of, who_has
from controller.ports import PortId
from controller.switches.rules import Output
from controller.switches.switch import Switch
from controller.timeline import Timeline

_PROBES, _PROBE_PAUSE_S = 3, 0.08
_MAX_HELD_FRAMES = 256


@dataclass(eq=False)
class _Challenge:
    """``held`` are the frames that lay claim to what ``holder`` has."""

    holder: Host
    port: PortId
    claimed: str
    held: list[tuple[PortId, Frame]] = field(default_factory=list)
    is_answered: bool = False


class HostGuard:
    """A claim holds only once the old place has left three probes unanswered.

    ``pins`` gives the node and port number to which the operator has tied an address. The frames of a claim
    are held meanwhile, and then given to ``on_upheld`` or ``on_refused``.
    """

    def __init__(
        self,
        hosts: Hosts,
        switches: Mapping[int, Switch],
        timeline: Timeline,
        journal: Journal,
        pins: Mapping[str, tuple[str, int]],
        on_upheld: Callable[[PortId, Frame], None],
        on_refused: Callable[[PortId, Frame], None],
    ) -> None:
        self._hosts = hosts
        self._switches = switches
        self._timeline = timeline
        self._journal = journal
        self._pins = pins
        self._on_upheld = on_upheld
        self._on_refused = on_refused
        self._challenges: dict[str, _Challenge] = {}

    def admits(self, port: PortId, frame: Frame) -> bool:
        """Whether a frame from a host's port may be believed now."""
        if self._pins and not self._is_at_its_pins(port, frame):
            return False
        sender = self._hosts.by_mac.get(frame.source)
        if sender and sender.port != port:
            return not self._holds_back(sender, frame.source, port, frame)
        if frame.eth_type == ETH_IPV4 or (address := claim_of(frame)) is None:
            return True
        if sender and frame.destination == CONTROLLER_MAC:
            for claimed in (frame.source, address):
                if (challenge := self._challenges.get(claimed)) and challenge.holder is sender:
                    challenge.is_answered = True
        holder = self._hosts.by_address.get(address)
        return holder is None or holder is sender or not self._holds_back(holder, address, port, frame)

    def has_no_objection(self, port: PortId, frame: Frame) -> bool:
        """For a copy, which is not worth holding: whether it claims nothing that is another's."""
        sender, holder = (
            self._hosts.by_mac.get(frame.source),
            self._hosts.by_address.get(claim_of(frame) or ""),
        )
        is_uncontested = (sender is None or sender.port == port) and holder in (None, sender)
        return is_uncontested and (not self._pins or self._is_at_its_pins(port, frame))

    def _is_at_its_pins(self, port: PortId, frame: Frame) -> bool:
        here = self._switches[port.dpid].node, port.number
        for claimed in (frame.source, unscoped(self._hosts.address_claimed_by(frame) or "")[0]):
            if (pin := self._pins.get(claimed, here)) != here:
                self._warn(port, claimed, f"is pinned to {pin[0]} port {pin[1]}")
                return False
        return True

    def _holds_back(self, holder: Host, claimed: str, port: PortId, frame: Frame) -> bool:
        """A host that cannot be asked has no say."""
        if not (holder.addresses or holder.ipv6_addresses) or holder.port.dpid not in self._switches:
            return False
        if (challenge := self._challenges.get(claimed)) is None:
            challenge = self._challenges[claimed] = _Challenge(holder, holder.port, claimed)
            self._probe(challenge, _PROBES)
        if len(challenge.held) < _MAX_HELD_FRAMES:
            challenge.held.append((port, frame))
        return True

    def _probe(self, challenge: _Challenge, probes_left: int) -> None:
        """The verdict follows an echo, so that an answer cannot still be on its way through a busy switch."""
        holder, switch = challenge.holder, self._switches.get(challenge.port.dpid)
        if switch and probes_left:
            self._timeline.after(_PROBE_PAUSE_S, partial(self._probe, challenge, probes_left - 1))
            if not challenge.is_answered:
                its = holder.addresses or holder.ipv6_addresses
                for address in its if challenge.claimed == holder.mac else [challenge.claimed]:
                    probe = who_has(address, holder.mac)
                    switch.channel.send_packet((Output(challenge.port.number),), probe)
            return
        self._timeline.after(2.0 if switch else 0.0, partial(self._decide, challenge))
        if switch:
            switch.echo(self._timeline, partial(self._timeline.after, 0, partial(self._decide, challenge)))

    def _decide(self, challenge: _Challenge) -> None:
        if self._challenges.get(challenge.claimed) is not challenge:
            return
        del self._challenges[challenge.claimed]
        for port in dict.fromkeys(port for port, _ in challenge.held) if challenge.is_answered else ():
            self._warn(port, challenge.claimed, f"still answers at {self._hosts.where(challenge.port)}")
        for port, frame in challenge.held:
            if not challenge.is_answered:
                self._on_upheld(port, frame)
            elif challenge.claimed == claim_of(frame):
                self._on_refused(port, frame)

    def _warn(self, port: PortId, claimed: str, why_not: str) -> None:
        text = f"ignored a claim to {claimed} from {self._hosts.where(port)}: it {why_not}"
        self._journal.warning("claim.refused", text, address=claimed, port=port.number, dpid=port.dpid)
