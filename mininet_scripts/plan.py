"""What to build in a lab, and the names that its parts get."""

from dataclasses import dataclass, field
from ipaddress import IPv4Address
from pathlib import Path

from topologies.errors import InputError
from topologies.model import Network

# The lab has a /run of its own, in memory, so these paths are the same in every lab and vanish with it.
RUN_FOLDER = Path("/run/flowloom")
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

    def __post_init__(self) -> None:
        if self.network.directed:
            raise InputError(f"{self.network.name} is directed, but a lab's cables carry traffic both ways")
        if self.network.cliques:
            raise InputError(f"{self.network.name} has wireless links, and the lab has no radios")


def host_address(number: int) -> str:
    """Return the address of host hN: 10.0.0.N, as in Mininet."""
    return str(IPv4Address("10.0.0.0") + number)


def host_mac(number: int) -> str:
    return number.to_bytes(6).hex(":")
