"""Which reserved flow a packet belongs to, for the packets of one that reach the controller."""

from typing import NamedTuple, Protocol

from controller.packets.frames import FiveTuple, Frame
from controller.ports import PortId
from controller.switches.rules import Match


class Claimant(Protocol):
    name: str

    def intercept(self, origin: PortId, frame: Frame, *, is_copy: bool) -> bool:
        """Look at a packet between the claimed addresses, and say whether it needs no other handling."""


def covers(match: Match, ip: FiveTuple, vlan: int) -> bool:
    wanted = match.ip_proto, match.src_port, match.dst_port, match.vlan
    return all(value in (None, got) for value, got in zip(wanted, (*ip[2:], vlan), strict=True))


class Claim(NamedTuple):
    """``router`` is the address of the one that sends the packets, where that is not their source."""

    match: Match
    router: str | None = None


class Claims:
    """A packet can follow only one route, so a claim has one claimant.

    ``by_ends`` lists the narrowest first.
    """

    def __init__(self) -> None:
        self.by_ends: dict[tuple[str | None, ...], dict[Claim, Claimant]] = {}

    def holder_of(self, claim: Claim) -> Claimant | None:
        return self.by_ends.get(_ends(claim), {}).get(claim)

    def add(self, claim: Claim, claimant: Claimant) -> None:
        claims = {**self.by_ends.get(_ends(claim), {}), claim: claimant}
        self.by_ends[_ends(claim)] = dict(sorted(claims.items(), key=lambda c: c[0].match.count(None)))

    def remove(self, claim: Claim) -> None:
        claims = self.by_ends[_ends(claim)]
        del claims[claim]
        if not claims:
            del self.by_ends[_ends(claim)]

    def intercept(self, origin: PortId, frame: Frame, *, is_copy: bool = False) -> bool:
        claims = self.by_ends.get(frame.ip[:2]) if frame.ip else None
        return claims is not None and any(
            c.intercept(origin, frame, is_copy=is_copy) for c in list(claims.values())
        )


def _ends(claim: Claim) -> tuple[str | None, str | None]:
    return claim.match.ip_src, claim.match.ip_dst
