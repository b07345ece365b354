"""The paper's delays. It uses only their ratios, so they are measured here against the slowest link's."""

from solvers.path_search import Price
from topologies.model import Network


def relative_delays(network: Network) -> dict[str, float]:
    """Return each link's delay as a share of the slowest link's.

    Equal delays all come out as 1, which makes a path's delay its number of hops. So do delays that are
    all zero, since nothing else would then tell a short path from a long one.
    """
    slowest_ms = max((link.delay_ms for link in network.links), default=0.0)
    return {link.id: link.delay_ms / slowest_ms if slowest_ms else 1.0 for link in network.links}


def by_delay(network: Network) -> Price:
    """Return the price that makes the cheapest path the fastest."""
    delays = relative_delays(network)
    return lambda arc: delays[arc.link.id]
