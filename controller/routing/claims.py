"""Which reserved flow a packet belongs to, for the packets of one that reach the controller."""

from itertools import product
from typing import NamedTuple, Protocol

from controller.packets.frames import FiveTuple, Frame, ports_of_first_fragment
from controller.ports import PortId
from controller.switches.rules import Match
from solvers.calendar import NOW, Span

_Selector = tuple[int | None, ...]


class Claimant(Protocol):
    name: str

    @property
    def span(self) -> Span: ...

    def intercept(self, origin: PortId, frame: Frame, *, is_copy: bool) -> bool:
        """Look at a packet that a claim may cover, and say whether it needs no other handling."""


def covers(match: Match, ip: FiveTuple, vlan: int) -> bool:
    return all(value in (None, got) for value, got in zip(_selector(match), (*ip[2:], vlan), strict=True))


class Claim(NamedTuple):
    """``router`` is the address of the one that sends the packets, where that is not their source."""

    match: Match
    router: str | None = None


class Claims:
    """A packet can follow only one route, so a claim has one claimant at a time.

    No operation takes longer as the claims between two hosts grow in number.
    """

    def __init__(self) -> None:
        self.by_ends: dict[tuple[str | None, ...], dict[_Selector, dict[Claim, Claimant]]] = {}
        self._ahead: dict[Claim, dict[Claimant, Span]] = {}  # Of those that have yet to start.

    def holder_of(self, claim: Claim) -> Claimant | None:
        return self.by_ends.get(_ends(claim), {}).get(_selector(claim.match), {}).get(claim)

    def rival_of(self, claimant: Claimant, claim: Claim, span: Span) -> Claimant | None:
        """Return another that has the claim at some moment of the span."""
        holder = self.holder_of(claim)
        if holder and holder is not claimant and holder.span.overlaps(span):
            return holder
        start, end = span
        for other, (since, until) in self._ahead.get(claim, {}).items() if self._ahead else ():
            if since < end and start < until and other is not claimant:
                return other
        return None

    def add(self, claim: Claim, claimant: Claimant) -> None:
        if (span := claimant.span).start != NOW:
            self._ahead.setdefault(claim, {})[claimant] = span
            return
        self.by_ends.setdefault(_ends(claim), {}).setdefault(_selector(claim.match), {})[claim] = claimant

    def remove(self, claim: Claim, claimant: Claimant) -> None:
        if self._ahead and claimant in self._ahead.get(claim, ()):
            del self._ahead[claim][claimant]
            if not self._ahead[claim]:
                del self._ahead[claim]
            return
        if self.holder_of(claim) is not claimant:  # One whose start has come has taken it over.
            return
        ends, selector = _ends(claim), _selector(claim.match)
        del self.by_ends[ends][selector][claim]
        if not self.by_ends[ends][selector]:
            del self.by_ends[ends][selector]
            if not self.by_ends[ends]:
                del self.by_ends[ends]

    def intercept(self, origin: PortId, frame: Frame, *, is_copy: bool = False) -> bool:
        """Show it to those whose claims may cover it, the narrowest first."""
        if frame.ip is None or (claims := self.by_ends.get(frame.ip[:2])) is None:
            return False
        _, _, protocol, *ports = frame.ip
        values = zip(
            (protocol, *ports, frame.vlan),
            (None, *(ports_of_first_fragment(frame) or (None, None)), None),
            strict=True,
        )
        selectors = product(*(dict.fromkeys((*pair, None)) for pair in values))
        found = [item for selector in selectors for item in claims.get(selector, {}).items()]
        found.sort(key=lambda item: item[0].match.count(None))
        return any(claimant.intercept(origin, frame, is_copy=is_copy) for _, claimant in found)


def _ends(claim: Claim) -> tuple[str | None, str | None]:
    return claim.match.ip_src, claim.match.ip_dst


def _selector(match: Match) -> _Selector:
    return match.ip_proto, match.src_port, match.dst_port, match.vlan
