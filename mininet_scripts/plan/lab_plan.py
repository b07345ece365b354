"""What to build in a lab, and the names that its parts get."""

import os
import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

from mininet_scripts.plan.in_band import Wiring
from mininet_scripts.plan.medium import AirPlan
from mininet_scripts.plan.radios import Radios
from mininet_scripts.plan.roster import Roster
from mininet_scripts.plan.roster import host_address as host_address
from mininet_scripts.plan.roster import host_mac as host_mac
from topologies.errors import InputError
from topologies.model import Network

# The lab has a /run of its own, in memory, so these paths are the same in every lab and vanish with it.
RUN_FOLDER = Path("/run/flowloom")
NETWORK_FILE = RUN_FOLDER / "network.json"
STATE_FOLDER = RUN_FOLDER / "state"
OPENFLOW_PORT = 6653
API_PORT = 8080
_FIXED_RULES = 3


@dataclass(frozen=True)
class LabPlan:
    """``options`` go under ``[flowloom]`` in the controller's configuration, and ``log`` takes its log.

    Without ``controller``, the switches wait for one on the lab's loopback, and the hosts stay silent.
    ``app`` holds the arguments of a ryu-manager that runs in Flowloom's place. With ``for_script``, the
    network is empty, and the command that is handed over builds one. With ``standby``, two controllers elect
    a leader on etcd. With ``in_band``, OpenFlow travels over the network's links.
    """

    network: Network
    options: dict[str, str] = field(default_factory=dict)
    controller: bool = True
    log: Path = RUN_FOLDER / "controller.log"
    air: AirPlan = field(default_factory=AirPlan)
    app: tuple[str, ...] = ()
    for_script: bool = False
    standby: bool = False
    in_band: bool = False

    def __post_init__(self) -> None:
        if self.network.directed:
            raise InputError(
                f"{self.network.name} is directed, but a lab's cables carry traffic both ways; give --two-way"
            )
        if own := {k.id: k.loss_percent / 100 for k in self.network.links if k.channel and k.loss_percent}:
            object.__setattr__(self, "air", replace(self.air, link_loss={**own, **self.air.link_loss}))
        if not self.radios.links and self.air != AirPlan():
            raise InputError(f"{self.network.name} has no wireless links, so it takes no medium and no loss")
        for link_id in chain(self.air.link_loss, *self.air.cliques):
            self.radios.link(link_id)
        self.air.find_wmediumd()
        if self.app and (self.options or not self.controller):
            raise InputError("another app takes Flowloom's place, and so takes none of its options")
        if self.standby and (self.app or not self.controller):
            raise InputError("a standby needs Flowloom's own controller in the lab")
        for node in self.network.nodes if self.controller and not self.app else ():
            if node.flow_table is not None and node.flow_table < _FIXED_RULES:
                room = f"has room for {node.flow_table} rules"
                raise InputError(f"switch {node.id} {room}, but the controller needs {_FIXED_RULES} on each")
        if 0 in self.network.node_with_dpid:
            raise InputError(f"{self.network.name}: Open vSwitch cannot have the datapath id 0")
        if self.in_band and (self.app or self.standby or not self.controller):
            raise InputError("in-band control needs Flowloom's own controller in the lab, and no standby")
        _ = self.roster
        if self.wiring:
            object.__setattr__(self, "options", self.options | {"in_band": self.wiring.option})

    @property
    def api_ports(self) -> range:
        return range(API_PORT, API_PORT + 1 + self.standby)

    @property
    def api_urls(self) -> str:
        """What FLOWLOOM_API holds."""
        return ",".join(f"http://127.0.0.1:{port}" for port in self.api_ports)

    @cached_property
    def radios(self) -> Radios:
        return Radios(self.network)

    @cached_property
    def roster(self) -> Roster:
        return Roster(self.network)

    @cached_property
    def wiring(self) -> Wiring | None:
        return Wiring(self.network, self.roster) if self.in_band else None


def app_arguments(apps: Iterable[str]) -> tuple[str, ...]:
    """Return the words for ryu-manager. Each app is a file, or a module's name with any flags of Ryu's."""
    words: list[str] = []
    for app in apps:
        try:
            words += [app] if os.path.isfile(app) else shlex.split(app)  # noqa: PTH113 - it never raises
        except ValueError as error:
            raise InputError(f"app {app!r}: {error}") from None
        if not app.strip():
            raise InputError("an app is a Python file or a module, such as ryu.app.simple_switch_13")
    for word in words:
        if word.endswith(".py") and not word.startswith("-") and not os.path.isfile(word):  # noqa: PTH113
            raise InputError(f"app {word}: no such file")
    return tuple(words)


def writable_log(path: Path) -> Path:
    """Find out before the lab starts, and with the user's own rights."""
    try:
        path.open("a").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return path.absolute()
