"""How a lab numbers the ports of its switches. The controller uses it to tell parallel links apart."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from topologies.model import Link, Network

HOST_PORT = 1


class Attachment(NamedTuple):
    """Where a link meets the switches numbered ``source`` and ``target``, counting from 1."""

    link: Link
    source: int
    source_port: int
    target: int
    target_port: int


def attachments(network: Network) -> Iterator[Attachment]:
    """Port 1 leads to the host, and links take the next ports in the network's order.

    A node has one radio per channel, so its wireless links on a channel share the port of the first.
    """
    number = {node.id: position for position, node in enumerate(network.nodes, 1)}
    taken: Counter[str] = Counter()
    ports: dict[tuple[str, str | Link], int] = {}
    for link in network.links:
        ends = [(node, link if link.channel is None else link.channel) for node in (link.source, link.target)]
        for end in ends:
            if end not in ports:
                taken[end[0]] += 1
                ports[end] = HOST_PORT + taken[end[0]]
        yield Attachment(link, number[link.source], ports[ends[0]], number[link.target], ports[ends[1]])
