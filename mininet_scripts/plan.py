"""What to build in a lab, and the names that its parts get."""

from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import IPv4Address
from pathlib import Path

from mininet_scripts.radios.layout import Radios
from mininet_scripts.radios.medium import AirPlan
from topologies.errors import InputError
from topologies.model import Network

# The lab has a /run of its own, in memory, so these paths are the same in every lab and vanish with it.
RUN_FOLDER = Path("/run/flowloom")
NETWORK_FILE = RUN_FOLDER / "network.json"
OPENFLOW_PORT = 6653
API_PORT = 8080
API_URL = f"http://127.0.0.1:{API_PORT}"


@dataclass(frozen=True)
class LabPlan:
    """``options`` go under ``[flowloom]`` in the controller's configuration, and ``log`` takes its log.

    Without ``controller``, the switches wait for one on the lab's loopback, and the hosts stay silent.
    """

    network: Network
    options: dict[str, str] = field(default_factory=dict)
    controller: bool = True
    log: Path = RUN_FOLDER / "controller.log"
    air: AirPlan = field(default_factory=AirPlan)

    def __post_init__(self) -> None:
        if self.network.directed:
            raise InputError(f"{self.network.name} is directed, but a lab's cables carry traffic both ways")
        if not self.radios.links and self.air != AirPlan():
            raise InputError(f"{self.network.name} has no wireless links, so it takes no medium and no loss")
        for link_id in self.air.link_loss:
            self.radios.link(link_id)
        self.air.find_wmediumd()

    @cached_property
    def radios(self) -> Radios:
        return Radios(self.network)


def host_address(number: int) -> str:
    """Return the address of host hN: 10.0.0.N, as in Mininet."""
    return str(IPv4Address("10.0.0.0") + number)


def host_mac(number: int) -> str:
    return number.to_bytes(6).hex(":")
