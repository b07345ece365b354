"""Which reserved flow a packet belongs to, for the packets of one that reach the controller."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations, product
from typing import NamedTuple, Protocol

from controller.packets.frames import FiveTuple, Frame, ports_of_first_fragment
from controller.ports import PortId
from controller.routing.wide_routes import bits_fixed, overlap
from controller.switches.rules import Match
from solvers.calendar import NOW, Span

_Selector = tuple[int | None, ...]

_FEW_SELECTORS = 2  # To ask each of so many is quicker than to look up all that a packet could match.


class Claimant(Protocol):
    name: str

    @property
    def span(self) -> Span: ...

    def intercept(self, origin: PortId, frame: Frame, *, is_copy: bool) -> bool:
        """Look at a packet that a claim may cover, and say whether it needs no other handling."""


def covers(match: Match, ip: FiveTuple, frame: Frame) -> bool:
    """The addresses are not looked at."""
    return (
        match.ip_proto in (None, ip.protocol)
        and match.src_port in (None, ip.source_port)
        and match.dst_port in (None, ip.destination_port)
        and match.vlan in (None, frame.vlan)
        and match.dscp in (None, frame.dscp)
    )


class Claim(NamedTuple):
    """``router`` is the address of the one that sends the packets, where that is not their source.

    A claim with a wide end has ``nodes``: that of its source and of its destination, where those are wide.
    """

    match: Match
    router: str | None = None
    nodes: tuple[str | None, str | None] | None = None

    def is_like(self, other: "Claim") -> bool:
        """Whether two with wide ends have packets in common."""
        nodes = zip(self.nodes or (), other.nodes or (), strict=True)
        is_there = self.router == other.router and all(None in pair or pair[0] == pair[1] for pair in nodes)
        return is_there and overlap(self.match, other.match)


def first_clash(claims: Iterable[Claim]) -> Claim | None:
    """Return one that cannot stand beside another of them."""
    seen, wide = set(), defaultdict(list)
    for claim in claims:
        if claim in seen:
            return claim
        seen.add(claim)
        if claim.nodes:
            wide[bits_fixed(claim.match)].append(claim)
    pairs = (pair for alike in wide.values() for pair in combinations(alike, 2))
    return next((first for first, second in pairs if first.is_like(second)), None)


def clash(holder: str, claim: Claim, when: str = "") -> str:
    match = claim.match
    nodes = claim.nodes or (None, None)
    ends = (
        " > ".join(ip or f"{node}/*" for ip, node in zip((match.ip_src, match.ip_dst), nodes, strict=True))
        + when
    )
    if 0 in (match.src_port, match.dst_port):
        return f"{holder} already covers the fragments of {ends}, which show no port"
    if claim.nodes:
        ends = f"packets of {ends}, and neither is the narrower"
    return f"{holder} already covers {ends}; tell them apart with `match`"


class Claims:
    """A packet can follow only one route, so a claim has one claimant at a time.

    Where claims overlap, the narrower has the packet. Those with wide ends are ranked by the bits that they
    fix, so two of one rank may not overlap at all. No operation takes longer as the claims in force between
    two hosts grow in number.
    """

    def __init__(self) -> None:
        self.by_ends: dict[tuple[str | None, ...], dict[_Selector, dict[Claim, Claimant]]] = {}
        self._ahead: dict[Claim, dict[Claimant, Span]] = {}  # Of those that have yet to start.
        self._wide: dict[int, dict[tuple[Claim, Claimant], None]] = {}  # By their rank.

    @property
    def has_any(self) -> bool:
        return bool(self.by_ends or self._wide)

    @property
    def has_wide(self) -> bool:
        return bool(self._wide)

    def wide_claimants(self) -> list[str]:
        """Name those that have started."""
        claimants = (claimant for rank in self._wide.values() for _, claimant in rank)
        return list({claimant.name: None for claimant in claimants if claimant.span.start == NOW})

    def holder_of(self, claim: Claim) -> Claimant | None:
        return self.by_ends.get(_ends(claim), {}).get(_selector(claim.match), {}).get(claim)

    def rival_of(self, claimant: Claimant, claim: Claim, span: Span) -> Claimant | None:
        """Return another that has the claim at some moment of the span."""
        if claim.nodes:
            alike = self._wide.get(bits_fixed(claim.match), ())
            others = (
                o for its, o in alike if o.span.overlaps(span) and o is not claimant and its.is_like(claim)
            )
            return next(others, None)
        holder = self.holder_of(claim)
        if holder and holder is not claimant and holder.span.overlaps(span):
            return holder
        start, end = span
        for other, (since, until) in self._ahead.get(claim, {}).items() if self._ahead else ():
            if since < end and start < until and other is not claimant:
                return other
        return None

    def add(self, claim: Claim, claimant: Claimant) -> None:
        if claim.nodes:
            self._wide.setdefault(bits_fixed(claim.match), {})[claim, claimant] = None
            return
        if (span := claimant.span).start != NOW:
            self._ahead.setdefault(claim, {})[claimant] = span
            return
        self.by_ends.setdefault(_ends(claim), {}).setdefault(_selector(claim.match), {})[claim] = claimant

    def remove(self, claim: Claim, claimant: Claimant) -> None:
        if claim.nodes:
            del self._wide[rank := bits_fixed(claim.match)][claim, claimant]
            if not self._wide[rank]:
                del self._wide[rank]
            return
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
        if self._wide and frame.ip and ports_of_first_fragment(frame):
            self._show_a_fragment(origin, frame, frame.ip)
        if frame.ip is None or (claims := self.by_ends.get(frame.ip[:2])) is None:
            return False
        found: list[tuple[Claim, Claimant]] = []
        for selector in claims if len(claims) <= _FEW_SELECTORS else _selectors_of(frame.ip, frame):
            if selector in claims:
                found += claims[selector].items()
        if len(found) > 1:
            found.sort(key=lambda item: item[0].match.count(None))
        is_handled = False
        for _, claimant in found:
            is_handled = is_handled or claimant.intercept(origin, frame, is_copy=is_copy)
        return is_handled

    def _show_a_fragment(self, origin: PortId, frame: Frame, ip: FiveTuple) -> None:
        """That is all that a flow with a wide end learns from packets."""
        headers = Match(frame.eth_type, None, ip.source, ip.destination)
        for claim, claimant in [held for rank in self._wide.values() for held in rank]:
            if claimant.span.start == NOW and overlap(claim.match, headers):
                claimant.intercept(origin, frame, is_copy=True)


def _selectors_of(ip: FiveTuple, frame: Frame) -> Iterable[_Selector]:
    hidden = ports_of_first_fragment(frame) or (None, None)
    ports = {None, ip.source_port, hidden[0]}, {None, ip.destination_port, hidden[1]}
    return product({None, ip.protocol}, *ports, {None, frame.vlan}, {None, frame.dscp})


def _ends(claim: Claim) -> tuple[str | None, str | None]:
    return claim.match.ip_src, claim.match.ip_dst


def _selector(match: Match) -> _Selector:
    return match.ip_proto, match.src_port, match.dst_port, match.vlan, match.dscp
