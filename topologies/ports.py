"""Where hosts and links meet the switches. The controller uses it to tell parallel links apart."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from topologies.model import Host, Link, Network

HOST_PORT = 1


class Attachment(NamedTuple):
    """Where a link meets the switches numbered ``source`` and ``target``, counting from 1."""

    link: Link
    source: int
    source_port: int
    target: int
    target_port: int


class Outlet(NamedTuple):
    """Where a host meets the switch numbered ``switch``."""

    host: Host
    switch: int
    port: int


def outlets(network: Network) -> list[Outlet]:
    """In a network that names no hosts, the Nth node has the host hN."""
    return list(_Ports(network).for_hosts())


def attachments(network: Network) -> Iterator[Attachment]:
    """Where the network gives no port, hosts take the lowest free ones, and links the next, in its order.

    A node has one radio per channel, so its wireless links on a channel share the port of the first.
    """
    ports = _Ports(network)
    list(ports.for_hosts())
    number = {node.id: position for position, node in enumerate(network.nodes, 1)}
    radios: dict[tuple[str, str], int] = {}

    def port(link: Link, node: str, given: int | None) -> int:
        if link.channel is None:
            return given or ports.next_free(node)
        if (node, link.channel) not in radios:
            radios[node, link.channel] = given or ports.next_free(node)
        return radios[node, link.channel]

    for link in network.links:
        near, far = port(link, link.source, link.source_port), port(link, link.target, link.target_port)
        yield Attachment(link, number[link.source], near, number[link.target], far)


class _Ports:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._untried: defaultdict[str, Iterator[int]] = defaultdict(lambda: count(HOST_PORT))
        self._given = {(node.id, host.port) for node in network.nodes for host in node.hosts or ()}
        for link in network.links:
            self._given |= {(link.source, link.source_port), (link.target, link.target_port)}

    def next_free(self, node: str) -> int:
        return next(port for port in self._untried[node] if (node, port) not in self._given)

    def for_hosts(self) -> Iterator[Outlet]:
        for number, node in enumerate(self._network.nodes, 1):
            for host in node.hosts or () if self._network.names_hosts else [Host(f"h{number}")]:
                yield Outlet(host, number, host.port or self.next_free(node.id))
