"""Tells which link of the network file a discovered cable is, or names a new one."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import replace

from controller.ports import Cable, PortId
from topologies.model import Link, LinkNamer, Network
from topologies.ports import attachments


class LinkNames:
    """A cable keeps its link when it goes down and comes back.

    Only parallel links need telling apart. They go by their ports where the file gives those, or they are
    numbered as in a lab (hosts first, then links in the file's order). Otherwise they go by the order in
    which they are found.
    """

    def __init__(self, described: Network) -> None:
        self._namer = LinkNamer(described.link)
        self._between: defaultdict[frozenset[str], list[Link]] = defaultdict(list)
        self._cable_of: dict[str, Cable] = {}
        self._described = described.link
        self._tuned_like: dict[PortId, Link] = {}  # For a radio, a link of the file that it has had.
        self._as_in_a_lab: dict[Cable, Link] = {}
        for link, _, source_port, _, target_port in attachments(described):
            source, target = described.dpids[link.source], described.dpids[link.target]
            self._between[frozenset((link.source, link.target))].append(link)
            self._as_in_a_lab[Cable(*sorted((PortId(source, source_port), PortId(target, target_port))))] = (
                link
            )

    def cable_of(self, link: str) -> Cable | None:
        return self._cable_of.get(link)

    def identify(self, cable: Cable, measured: Link, up: Container[Cable], *, is_bridge: bool) -> Link:
        """Return the file's link for ``cable``, or else ``measured`` with an id.

        A cable may be plugged in anew, but a bridge that stands in for one is not that cable.
        """
        known = self._between[frozenset((measured.source, measured.target))]
        if like := self._tuned_like.get(cable.low) or self._tuned_like.get(cable.high):
            measured = replace(measured, channel=like.channel, capacity_mbps=like.capacity_mbps)
        alike = [
            link
            for link in known
            if (
                link.channel == like.channel if like else (link.channel is None) == (measured.channel is None)
            )
        ]
        free = [link for link in alike if self._cable_of.get(link.id) not in up]
        if is_bridge:
            free = [link for link in free if self._cable_of.get(link.id, cable) == cable]
        if not free:
            target = f"{measured.target}@{like.channel}" if like else measured.target
            free = [replace(measured, id=self._namer.name(measured.source, target))]
            known += free
        link = max(
            free,
            key=lambda link: (
                self._cable_of.get(link.id) == cable,
                self._as_in_a_lab.get(cable) == link,
                link.id not in self._cable_of,
            ),
        )
        self._cable_of[link.id] = cable
        if link.channel is not None and self._as_in_a_lab.get(cable) == link:
            self._tuned_like |= dict.fromkeys(cable, link)
        return link if link.id in self._described else replace(measured, id=link.id)
