"""What both methods minimize: equation 13, which is also the first factor of equation 14."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from solvers.ledger import BITS_PER_MBIT, Kind, Ledger, Resource, to_bits
from solvers.parameters import Weight
from solvers.placement import Route
from solvers.request import Flow
from solvers.shortage import media
from solvers.solver import Solver
from solvers.usage import route_usage
from topologies.model import Link, Network

# A number for the GA, and a linear expression for the ILP.
Amount = Any


class Footprint(NamedTuple):
    """What routes take, in the ledger's units. ``sent_bits`` counts each transmission once."""

    sent_bits: Amount
    taken: Mapping[Resource, Amount]


def output_of(link: Link, flow: Flow, multicast_advantage: bool) -> Hashable:
    """Return a value that is equal for the links of a node that one transmission of ``flow`` serves."""
    broadcasts = multicast_advantage and len(flow.destinations) > 1 and link.channel is not None
    return ("channel", link.channel) if broadcasts else link.id


def footprint_of(network: Network, flow: Flow, route: Route) -> Footprint:
    sent: dict[Hashable, int] = {}
    for hop in route.hops:
        output = hop.source, output_of(network.link[hop.link], flow, route.multicast_advantage)
        sent[output] = max(to_bits(hop.bandwidth_mbps), sent.get(output, 0))
    usage = route_usage(network, flow, route)
    return Footprint(sum(sent.values()), {r: n for r, n in usage.items() if r.kind is not Kind.ROUTES})


def combine(footprints: Iterable[Footprint]) -> Footprint:
    sent_bits = 0
    taken: dict[Resource, Amount] = {}
    for footprint in footprints:
        sent_bits += footprint.sent_bits
        for resource, amount in footprint.taken.items():
            taken[resource] = taken.get(resource, 0) + amount
    return Footprint(sent_bits, taken)


def interferers(network: Network, resource: Resource) -> int:
    """Return how many links a transmission silences: all those of a clique, and none on a cable."""
    return len(network.cliques[int(resource.name)]) if resource.kind is Kind.CLIQUE else 0


class Loads:
    """What a ledger holds already, for the balancing terms. A cable's direction counts as a clique."""

    def __init__(self, ledger: Ledger) -> None:
        self.network = network = ledger.network
        shared = (medium for arc in network.arcs for medium in media(network, arc))
        self.media = {medium: ledger.used(medium) for medium in shared}
        tables = (Resource(Kind.FLOW_TABLE, node) for node in network.node)
        self.tables = {table: ledger.used(table) for table in tables}


def _spread(loads: Sequence[int]) -> int:
    return max(loads, default=0) - min(loads, default=0)


@dataclass(kw_only=True)
class Embedding(Solver):
    """Base of the embedding methods: the objective and its weights."""

    bandwidth_weight: Annotated[Weight, Field(description="Per Mbit/s sent (alpha 1).")] = 1.0
    flow_entry_weight: Annotated[Weight, Field(description="Per flow entry (alpha 2).")] = 1.0
    group_entry_weight: Annotated[Weight, Field(description="Per group entry (alpha 3).")] = 5.0
    interference_weight: Annotated[Weight, Field(description="Per Mbit/s and link silenced (beta 1).")] = 1.0
    clique_balance_weight: Annotated[
        Weight, Field(description="Per Mbit/s between the fullest and the emptiest clique (beta 2).")
    ] = 5.0
    table_balance_weight: Annotated[
        Weight, Field(description="Per entry between the fullest and the emptiest flow table (beta 3).")
    ] = 15.0
    multicast_advantage: Annotated[
        bool, Field(description="Whether one transmission serves all neighbours on its channel.")
    ] = True

    def score(
        self, footprint: Footprint, loads: Loads, spread: Callable[[Sequence[Amount]], Amount] = _spread
    ) -> Amount:
        """Equation 13. ``spread`` gives the largest of some loads minus the smallest (equations 6 and 9)."""
        taken = footprint.taken

        def entries(kind: Kind) -> Amount:
            return sum(amount for resource, amount in taken.items() if resource.kind is kind)

        def imbalance(before: Mapping[Resource, int]) -> Amount:
            return spread([load + taken.get(resource, 0) for resource, load in before.items()])

        interference = sum(interferers(loads.network, r) * bits for r, bits in taken.items())
        return (
            self.bandwidth_weight / BITS_PER_MBIT * footprint.sent_bits
            + self.flow_entry_weight * entries(Kind.FLOW_TABLE)
            + self.group_entry_weight * entries(Kind.GROUP_TABLE)
            + self.interference_weight / BITS_PER_MBIT * interference
            + self.clique_balance_weight / BITS_PER_MBIT * imbalance(loads.media)
            + self.table_balance_weight * imbalance(loads.tables)
        )
