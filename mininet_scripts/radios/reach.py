"""Which radios hear each other at one moment, and how well."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from mininet_scripts.plan.medium import AirPlan
from mininet_scripts.plan.radios import Radio, RadioLink, Radios
from topologies.cliques import derive_cliques
from topologies.generators.radio_mesh import RANGE_M
from topologies.model import Link
from topologies.motion import Place

# 802.11 goes from losing few frames to losing all within about 3 dB, which is a fifth more distance.
SILENT_M = 1.2 * RANGE_M


def loss_at(distance_m: float) -> float:
    """Nothing within range, and from there an S-curve up to everything. In whole percent."""
    share = min(1.0, max(0.0, (distance_m - RANGE_M) / (SILENT_M - RANGE_M)))
    return round(share * share * (3 - 2 * share), 2)


class Contact(NamedTuple):
    """Two radios that may hear each other. Only movement makes one that is no ``link`` of the network."""

    link: RadioLink | None
    length_m: float | None
    loss: float


@dataclass(frozen=True)
class Reach:
    """The network's links hold between nodes that have not ``moved``. For other pairs, distance decides."""

    radios: Radios
    plan: AirPlan
    moved: Mapping[str, Place] = field(default_factory=dict)

    @cached_property
    def contacts(self) -> dict[tuple[Radio, Radio], Contact]:
        """Each pair is in order. Those that have moved out of range are there, and lose everything."""
        found = {
            (min(link.ends), max(link.ends)): Contact(link, link.length_m, self.plan.loss_on(link.id))
            for link in self.radios.links.values()
        }
        places, node_of = {**self.radios.ground.places, **self.moved}, self.radios.node_of
        for one, other in combinations(self.radios.neighbours, 2) if self.moved else ():
            if one.channel == other.channel and not self.moved.keys().isdisjoint(map(node_of, (one, other))):
                link, _, loss = found.get((one, other), Contact(None, None, self.plan.loss))
                length_m = math.dist(places[node_of(one)], places[node_of(other)])
                found[one, other] = Contact(link, length_m, 1 - (1 - loss) * (1 - loss_at(length_m)))
        return found

    @cached_property
    def cliques(self) -> list[list[tuple[Radio, Radio]]]:
        """The contacts that share airtime."""
        pairs = {
            contact.link.id if contact.link and not self.moved else str(pair): pair
            for pair, contact in self.contacts.items()
            if contact.loss < 1 or not self.moved
        }
        links = [
            Link(name, str(a.switch), str(b.switch), channel=a.channel) for name, (a, b) in pairs.items()
        ]
        cliques = derive_cliques(links) if self.moved else self.plan.cliques or self.radios.network.cliques
        return [[pairs[name] for name in clique] for clique in cliques]
