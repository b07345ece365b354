"""The hosts that a network file names. In one that names none, the Nth node has the host hN."""

from typing import NamedTuple

from controller.network.hosts import Host
from controller.packets.addresses import unscoped
from controller.ports import PortId
from topologies.model import Network
from topologies.ports import outlets


class NamedHost(NamedTuple):
    """Where the file gives no port, it has the one that a lab gives it."""

    address: str | None
    mac: str | None
    port: PortId

    def is_like(self, host: Host) -> bool:
        if self.address:
            return any(unscoped(address)[0] == self.address for address in host.addresses)
        return host.mac == self.mac if self.mac else host.port == self.port


def named_hosts(network: Network) -> dict[str, NamedHost]:
    return {
        host.id: NamedHost(
            host.ip and host.ip.partition("/")[0],
            host.mac,
            PortId(network.dpids[network.nodes[switch - 1].id], port),
        )
        for host, switch, port in outlets(network)
    }
