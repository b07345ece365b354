"""The radios of a lab: their names, their addresses, and which of them hear each other."""

import math
from collections import defaultdict
from typing import NamedTuple

from topologies.errors import InputError, unknown
from topologies.model import Network
from topologies.motion import Ground
from topologies.ports import attachments


class Radio(NamedTuple):
    """Port ``port`` of switch number ``switch``."""

    switch: int
    port: int
    channel: str

    @property
    def interface(self) -> str:
        return f"s{self.switch}-wlan{self.port}"

    @property
    def address(self) -> str:
        return (b"\x02\x00" + self.switch.to_bytes(2) + self.port.to_bytes(2)).hex(":")


class RadioLink(NamedTuple):
    """Two radios in range. ``number`` stands for the id, which is the user's text, in commands and rules."""

    id: str
    number: int
    ends: tuple[Radio, Radio]
    length_m: float | None


class Radios:
    """``neighbours`` has every radio, in the order of switches and ports, with the link to each it hears."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.ground = Ground(network)
        self.links: dict[str, RadioLink] = {}
        heard: defaultdict[Radio, dict[Radio, RadioLink]] = defaultdict(dict)
        for number, (link, source, source_port, target, target_port) in enumerate(attachments(network), 1):
            if link.channel is None:
                continue
            near, far = Radio(source, source_port, link.channel), Radio(target, target_port, link.channel)
            if twin := heard[near].get(far):
                raise InputError(
                    f"links {twin.id} and {link.id} join the same two radios on channel {link.channel}"
                )
            one, other = (self.ground.places.get(end) for end in (link.source, link.target))
            joined = RadioLink(link.id, number, (near, far), math.dist(one, other) if one and other else None)
            self.links[link.id] = heard[near][far] = heard[far][near] = joined
        self.neighbours = dict(sorted(heard.items()))

    @property
    def have_positions(self) -> bool:
        return all(link.length_m is not None for link in self.links.values())

    def node_of(self, radio: Radio) -> str:
        return self.network.nodes[radio.switch - 1].id

    def link(self, link_id: str) -> RadioLink:
        if link_id not in self.links:
            raise InputError(unknown("wireless link", link_id, self.links))
        return self.links[link_id]
