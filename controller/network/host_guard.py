"""Keeps one host from taking another's Ethernet or IP address, and with it that host's traffic."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial

from controller.journal import Journal
from controller.network.hosts import Host, Hosts
from controller.packets.addresses import unscoped
from controller.packets.frames import CONTROLLER_MAC, ETH_IPV4, Frame
from controller.packets.neighbours import claim_of, is_announcement, who_has
from controller.packets.reports import is_about_membership
from controller.packets.virtual_routers import is_virtual_mac
from controller.ports import PortId
from controller.switches.rules import Output
from controller.switches.switch import Switch
from controller.timeline import Future, Timeline

_PROBES, _PROBE_PAUSE_S = 3, 0.08
_HOLDING_S = 0.2
_ANNOUNCEMENT_S, _REPEAT_PAUSE_S = 10.0, 0.15
_ECHO_PATIENCE_S = 2.0
_MAX_HELD_FRAMES = 256

_Possession = tuple[Host, str]


@dataclass(eq=False)
class Claim:
    """A frame that uses another host's address. It may use two, and has ``won`` those that were let go.

    Where it ``is_copy``, the switches have forwarded the frame. One that ``may_be_an_echo`` is the same as a
    frame that we have just flooded.
    """

    port: PortId
    frame: Frame
    is_copy: bool
    made_at: float
    won: tuple[_Possession, ...] = ()
    may_be_an_echo: bool = False

    @property
    def shows_an_election(self) -> bool:
        return not self.may_be_an_echo and (is_announcement(self.frame) or _may_be_a_vote(self.frame))


@dataclass(eq=False)
class _Challenge:
    holder: Host
    claimed: str
    held: list[Claim] = field(default_factory=list)
    refused_at: set[PortId] = field(default_factory=set)
    announcement: Claim | None = None  # The last that was refused.
    is_answered: bool = False


class HostGuard:
    """A claim holds only once the address's holder has left three probes unanswered.

    Its frames are held meanwhile, and then given to ``on_upheld`` or ``on_refused``. An announcement is not
    repeated, and its sender may have been a little early. So it still holds if the holder soon lets go.

    A virtual router's addresses are meant to move. A vote or an announcement moves them at once, unless their
    holder ``is_reserved``. Other frames do not, since they may be an old master's last.
    ``pins`` gives the nodes and port numbers to which the operator has tied an address.
    """

    def __init__(
        self,
        hosts: Hosts,
        switches: Mapping[int, Switch],
        timeline: Timeline,
        journal: Journal,
        pins: Mapping[str, Collection[tuple[str, int]]],
        is_reserved: Callable[[Host], bool],
        on_upheld: Callable[[Claim], None],
        on_refused: Callable[[Claim], None],
        on_election: Callable[[PortId, bytes], None],
    ) -> None:
        """``on_election`` is to flood a frame by which a router tells a reserved one to let go."""
        self._hosts = hosts
        self._switches = switches
        self._timeline = timeline
        self._journal = journal
        self._pins = pins
        self._is_reserved = is_reserved
        self._on_upheld = on_upheld
        self._on_refused = on_refused
        self._on_election = on_election
        self._challenges: dict[str, _Challenge] = {}

    def admits(self, port: PortId, frame: Frame, *, is_copy: bool = False) -> bool:
        """Whether a frame from a host's port may be believed now."""
        if self._pins and not self._is_at_its_pins(port, frame):
            return False
        sender = self._hosts.by_mac.get(frame.source)
        if sender and sender.port != port:
            if is_virtual_mac(frame.source) and (
                is_about_membership(frame) or frame.destination == frame.source
            ):
                return False  # A backup router has answered our query, or its successor's announcement.
        elif frame.eth_type == ETH_IPV4:
            return True
        elif sender and frame.destination == CONTROLLER_MAC:
            address = claim_of(frame) or ""
            shows_its_mac = not is_virtual_mac(sender.mac) or address in sender.addresses_to_ask(
                is_first_try=False
            )
            for claimed in (frame.source, address) if shows_its_mac else (address,):
                if (challenge := self._challenges.get(claimed)) and challenge.holder is sender:
                    challenge.is_answered = True
        return not self._holds_back(Claim(port, frame, is_copy, self._timeline.now))

    def check_echo(self, port: PortId, frame: Frame) -> None:
        """Two routers announce their virtual MAC in the same bytes, so ask whether the first has let go."""
        if is_virtual_mac(frame.source) and is_announcement(frame) and self._is_at_its_pins(port, frame):
            self._holds_back(Claim(port, frame, False, self._timeline.now, may_be_an_echo=True))

    def _is_at_its_pins(self, port: PortId, frame: Frame) -> bool:
        here = self._switches[port.dpid].node, port.number
        for claimed in (frame.source, unscoped(self._hosts.address_claimed_by(frame) or "")[0]):
            if here not in (places := self._pins.get(claimed, [here])):
                where = " or ".join(f"{node} port {number}" for node, number in places)
                self._warn(port, claimed, f"is pinned to {where}")
                return False
        return True

    def _holds_back(self, claim: Claim) -> bool:
        if (contested := self._contested_by(claim)) is None:
            return False
        holder, claimed = contested
        if not (claim.is_copy or claim.won) and is_virtual_mac(claimed) and _may_be_a_vote(claim.frame):
            self._on_election(claim.port, claim.frame.data)
            claim.is_copy = True
        if challenge := self._challenges.get(claimed):
            if len(challenge.held) < _MAX_HELD_FRAMES:
                challenge.held.append(claim)
        else:
            challenge = self._challenges[claimed] = _Challenge(holder, claimed, [claim])
            self._timeline.start(self._judge(challenge))
        return True

    def _contested_by(self, claim: Claim) -> _Possession | None:
        frame = claim.frame
        sender = self._hosts.by_mac.get(frame.source)
        if sender and sender.port != claim.port and self._has_a_say(sender, frame.source, claim):
            return sender, frame.source
        holder = self._hosts.by_address.get(address := claim_of(frame) or "")
        if holder and holder is not sender and self._has_a_say(holder, address, claim):
            return holder, address
        return None

    def _has_a_say(self, holder: Host, claimed: str, claim: Claim) -> bool:
        if (
            (holder, claimed) in claim.won
            or not holder.can_be_asked
            or holder.port.dpid not in self._switches
        ):
            return False
        return not (holder.offers(claimed) and claim.shows_an_election) or self._is_reserved(holder)

    async def _judge(self, challenge: _Challenge) -> None:
        try:
            while await self._is_kept(challenge):
                self._refuse(challenge)
                if not (challenge.held or challenge.announcement):
                    return
                if challenge.refused_at:
                    await self._timeline.sleep(_REPEAT_PAUSE_S)
        finally:
            del self._challenges[challenge.claimed]
        for claim in filter(None, (challenge.announcement, *challenge.held)):
            claim.won += ((challenge.holder, challenge.claimed),)
            if not self._holds_back(claim):
                self._on_upheld(claim)

    async def _is_kept(self, challenge: _Challenge) -> bool:
        """The verdict follows an echo, so that an answer cannot still be on its way through a busy switch."""
        holder, challenge.is_answered = challenge.holder, False
        for attempt in range(_PROBES):
            if (switch := self._switches.get(holder.port.dpid)) is None:
                return False
            # A rival's votes have taught any bridge before the holder that its address is elsewhere.
            to = None if is_virtual_mac(holder.mac) else holder.mac
            its = holder.addresses_to_ask(is_first_try=not attempt)
            for address in its if challenge.claimed == holder.mac else [challenge.claimed]:
                switch.channel.send_packet((Output(holder.port.number),), who_has(address, to))
            await self._timeline.sleep(_PROBE_PAUSE_S)
            if challenge.is_answered:
                return True
        if switch := self._switches.get(holder.port.dpid):
            echoed = Future[None]()
            self._timeline.after(_ECHO_PATIENCE_S, echoed.finish)
            switch.echo(self._timeline, partial(self._timeline.after, 0, echoed.finish))
            await echoed
        return challenge.is_answered

    def _refuse(self, challenge: _Challenge) -> None:
        """A holder that is about to let go may yet answer once, so new claims wait for another probe."""
        now = self._timeline.now
        refused = [claim for claim in challenge.held if now > claim.made_at + _HOLDING_S]
        challenge.held = [claim for claim in challenge.held if now <= claim.made_at + _HOLDING_S]
        for claim in refused:
            if self._contested_by(claim) is None:  # Its sender has been elected meanwhile.
                self._on_upheld(claim)
                continue
            if claim.port not in challenge.refused_at:
                challenge.refused_at.add(claim.port)
                where = self._hosts.where(challenge.holder.port)
                self._warn(claim.port, challenge.claimed, f"still answers at {where}")
            if is_announcement(claim.frame):
                challenge.announcement = claim
            elif challenge.claimed == claim_of(claim.frame) and not claim.is_copy:
                self._on_refused(claim)
        if challenge.announcement and now > challenge.announcement.made_at + _ANNOUNCEMENT_S:
            challenge.announcement = None

    def _warn(self, port: PortId, claimed: str, why_not: str) -> None:
        text = f"ignored a claim to {claimed} from {self._hosts.where(port)}: it {why_not}"
        self._journal.warning("claim.refused", text, address=claimed, port=port.number, dpid=port.dpid)


def _may_be_a_vote(frame: Frame) -> bool:
    """Routers vote by IP multicast. No host learns an address from that."""
    return frame.is_for_many and frame.ip is not None and not frame.is_neighbour_discovery
