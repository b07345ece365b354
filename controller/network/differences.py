"""Where the network file and the discovered network differ, and which figures are only a guess."""

from collections.abc import Container, Iterator, Mapping

from controller.network.topology import Topology
from controller.switches.switch import Switch
from topologies.model import Link


def differences(topology: Topology, switches: Mapping[int, Switch], failed: Container[str]) -> Iterator[str]:
    """Links that have ``failed`` are reported as such. Radio links come and go as the nodes move."""
    yield from _of_found_links(topology, switches)
    if topology.described.nodes and topology.nodes:
        yield from _of_the_rest(topology, failed)


def _of_found_links(topology: Topology, switches: Mapping[int, Switch]) -> Iterator[str]:
    described = topology.described
    for cable, link in topology.links.items():
        ports = [switches[dpid].ports.get(number) for dpid, number in cable]
        speed_mbps = min((port.speed_mbps for port in ports if port and port.speed_mbps), default=0.0)
        taken = f"{link.capacity_mbps:g} Mbit/s"
        if link.channel is not None:
            continue
        if link.id in topology.guessed:
            yield (
                f"the ports of link {link.id} report no speed; it is taken to have {taken}, and best effort "
                "is not policed on it; give its capacity in a network file"
            )
        if described.nodes and link.id not in described.link:
            yield f"the network file lacks {_named(link)}; it is taken to have {taken}"
        elif 0 < speed_mbps < link.capacity_mbps:
            yield f"the network file gives link {link.id} {taken}, but its ports report {speed_mbps:g}"


def _of_the_rest(topology: Topology, failed: Container[str]) -> Iterator[str]:
    described, found = topology.described, topology.network
    for dpid, node in topology.nodes.items():
        if node.id not in described.node:
            yield f"the network file has no node with datapath id {dpid}; that switch is called {node.id}"
    for node in described.nodes:
        if node.id not in found.node:
            dpid = described.dpids[node.id]
            yield f"the network file's node {node.id}, datapath id {dpid}, is not connected"
    for link in described.links:
        is_missing = link.channel is None and link.id not in found.link and link.id not in failed
        if is_missing and link.source in found.node and link.target in found.node:
            yield f"the network file's {_named(link)} has not been found"


def _named(link: Link) -> str:
    return f"link {link.id} ({link.source} to {link.target})"
