"""Turns a way and its detours into rules that forward by label."""

from itertools import zip_longest

from controller.control_paths.survey import ProtectedPath
from controller.network.topology import Topology
from controller.ports import PortId
from controller.routing.tags import Tag, tag
from controller.switches.rules import Match, Output, Priority, Rule


class Labelling:
    """A label follows from all that is yet to happen to the packet, so no rule for one ever changes.

    A new way is therefore built beside the old, and one ingress rule turns the packets onto it when it is
    whole. That is why no change of rules can cut a switch off.
    """

    def __init__(self, topology: Topology, name: str, at_its_end: Output | None) -> None:
        self.rules: dict[str, Rule] = {}
        self._topology = topology
        self._name = name
        self._at_its_end = at_its_end

    def entrance(self, path: ProtectedPath) -> Output:
        """Return what the way's first switch does with a packet, and note the ``rules`` of all the others."""
        topology, onward = self._topology, self._at_its_end
        for arc, detour in reversed(list(zip_longest(*path))):
            far = PortId(topology.dpid(arc.target), topology.port(arc.link.id, arc.target))
            label = tag(Tag.CONTROL, repr((self._name, far, onward)))
            if onward:
                self.rules[label] = Rule(
                    far.dpid, Priority.CONTROL_PATH, far.number, Match(eth_dst=label), (onward,)
                )
            others = (self.entrance(ProtectedPath(detour)),) if detour else ()
            onward = Output(topology.port(arc.link.id, arc.source), label, others=others)
        assert onward is not None
        return onward
