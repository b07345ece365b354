"""Which reserved flow a packet belongs to, for the packets of one that reach the controller."""

from typing import Protocol

from controller.packets.frames import FiveTuple, Frame
from controller.ports import PortId
from controller.switches.rules import Match


class Claimant(Protocol):
    name: str

    def intercept(self, origin: PortId, frame: Frame) -> bool:
        """Look at a packet between the claimed addresses, and say whether it needs no other handling."""


def covers(match: Match, ip: FiveTuple) -> bool:
    wanted = match.ip_proto, match.src_port, match.dst_port
    return all(value in (None, got) for value, got in zip(wanted, ip[2:], strict=True))


class Claims:
    """A packet can follow only one route, so a match has one claimant.

    ``by_ends`` lists the narrowest first.
    """

    def __init__(self) -> None:
        self.by_ends: dict[tuple[str | None, str | None], dict[Match, Claimant]] = {}

    def holder_of(self, match: Match) -> Claimant | None:
        return self.by_ends.get((match.ip_src, match.ip_dst), {}).get(match)

    def add(self, match: Match, claimant: Claimant) -> None:
        claims = {**self.by_ends.get((match.ip_src, match.ip_dst), {}), match: claimant}
        self.by_ends[match.ip_src, match.ip_dst] = dict(
            sorted(claims.items(), key=lambda c: c[0].count(None))
        )

    def remove(self, match: Match) -> None:
        claims = self.by_ends[match.ip_src, match.ip_dst]
        del claims[match]
        if not claims:
            del self.by_ends[match.ip_src, match.ip_dst]

    def intercept(self, origin: PortId, frame: Frame) -> bool:
        claims = self.by_ends.get(frame.ip[:2]) if frame.ip else None
        return claims is not None and any(c.intercept(origin, frame) for c in list(claims.values()))
