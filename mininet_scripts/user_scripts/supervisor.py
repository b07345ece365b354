"""Keeps the controller's network file true to what a script builds, and shields the machine from it."""

import shutil
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mininet_scripts.control_plane.api_client import ApiClient
from mininet_scripts.control_plane.ryu_process import ControllerProcess, write_configuration
from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import OPENFLOW_PORT, RUN_FOLDER, STATE_FOLDER, LabPlan
from mininet_scripts.system.kernel import Kernel
from mininet_scripts.system.namespaces import announce
from mininet_scripts.system.open_vswitch import version
from mininet_scripts.system.port_forwarding import in_background
from mininet_scripts.system.priority_queues import Cable, add_priority_queues, are_wanted
from mininet_scripts.system.programs import find, run, wait_for
from mininet_scripts.system.shaping import LINK_MTU, losing
from mininet_scripts.user_scripts import wire
from topologies.errors import InputError
from topologies.model import Network
from topologies.readers.mininet import read_layout

_FINDING_S = 5.0
_MN = """#!{python} -P
import sys
from mininet_scripts.user_scripts.runner import run_script
run_script("{original}", *sys.argv[1:])
"""


def shield_machine() -> None:
    """Scripts are written for a machine of their own: they set sysctls, and call ``mn -c``."""
    run("mount", "--bind", "/proc/sys", "/proc/sys")
    run("mount", "--bind", "/proc/sys/net", "/proc/sys/net")  # Each network namespace has its own.
    run("mount", "-o", "remount,bind,ro", "/proc/sys")
    if mn := find("mn"):
        stand_in = RUN_FOLDER / "mn-in-a-lab"
        stand_in.write_text(_MN.format(python=sys.executable, original=shutil.copy(mn, RUN_FOLDER / "mn")))
        stand_in.chmod(0o755)
        for path in {Path(found).resolve() for found in (mn, "/usr/bin/mn", "/usr/local/bin/mn")}:
            if path.is_file():
                run("mount", "--bind", stand_in, path)


class Supervisor:
    """The controller reads its network only as it starts, so it is started again when that changes.

    Its reservations and the switches' rules outlast that, unless the script has begun another network.
    """

    def __init__(self, plan: LabPlan, kernel: Kernel, controller: ControllerProcess) -> None:
        self._plan, self._kernel, self._controller = plan, kernel, controller
        self._api = ApiClient(Path("/proc/self/ns/net"), token=plan.options.get("api_token"))
        self._shells: set[int] = set()
        self._listener = socket.create_server(wire.SOCKET, family=socket.AF_UNIX)
        in_background(self._serve)

    def _serve(self) -> None:
        answers: dict[str, Callable[..., object]] = {
            "lab": self._describe_lab,
            "loss": self._loss,
            "queues": self._add_queues,
            "network": self._take_network,
        }
        while True:
            with self._listener.accept()[0] as connection, suppress(OSError, ValueError):
                question = wire.receive(connection)
                wire.send(connection, answers[question.pop("about")](**question))

    def _describe_lab(self) -> dict[str, object]:
        return {
            "datapath": self._kernel.datapath,
            "delays": self._kernel.shaper.delays,
            "link_mtu": LINK_MTU,
            "openflow_port": OPENFLOW_PORT,
            "ovs_version": version(),
            "has_had_a_network": bool(self._shells),
        }

    def _loss(self, interface: str, percent: float) -> list[str]:
        return list(losing(interface, percent))

    def _add_queues(self, cables: dict[str, list[Any]]) -> list[str]:
        """Return what the user should be told."""
        try:
            if self._kernel.shaper.loses and are_wanted(self._plan.options):
                add_priority_queues({interface: Cable(*cable) for interface, cable in cables.items()})
        except LabError as error:
            return [f"some links have no priority queue, and may have lost their rate: {error}"]
        return []

    def _take_network(self, layout: dict[str, Any], wait: bool) -> list[str]:
        """Return what the user should be told."""
        notes = []
        try:
            network = read_layout(layout).network(self._plan.network.name)
            # Hosts that come and go need no new start: the controller learns them from their frames.
            nodes = tuple(replace(node, hosts=None) for node in network.nodes)
            plan = replace(self._plan, network=replace(network, nodes=nodes))
        except InputError as error:
            notes.append(f"the controller does without the script's names and rates: {error}")
            network = Network(self._plan.network.name, (), ())
            plan = replace(self._plan, network=network)
        shells = {switch["pid"] for switch in layout["switches"]}
        is_another = bool(self._shells) and not shells & self._shells
        self._shells = shells
        try:
            if plan != self._plan or is_another or not self._controller.is_running():
                self._restart(plan, network, afresh=is_another)
            if wait:
                notes += self._wait_until_found(layout["hosts"])
        except LabError as error:
            notes.append(str(error))
        return notes

    def _restart(self, plan: LabPlan, network: Network, afresh: bool) -> None:
        self._plan = plan
        self._controller.kill()
        if afresh:
            shutil.rmtree(STATE_FOLDER, ignore_errors=True)
        write_configuration(network, plan.options)
        self._controller = ControllerProcess(plan)
        self._controller.wait_until_healthy()

    def _wait_until_found(self, hosts: list[dict[str, Any]]) -> list[str]:
        """Scripts ping as soon as they have started their network."""
        network = self._plan.network
        deadline_s = _FINDING_S + len(network.nodes) / 5

        def found(what: str) -> list[Any]:
            return list(self._api.get("/v1/topology")[what])

        def is_wired() -> bool:
            return len(found("nodes")) >= len(network.nodes) and len(found("links")) >= len(network.links)

        try:
            wait_for(is_wired, "the links", deadline_s)
        except LabError:
            return [f"the controller has found {len(found('links'))} of {len(network.links)} links so far"]
        speaking = set()
        for host in hosts:
            if host["ip"] and host["mac"] and not host["ip"].startswith("0."):
                with suppress(OSError):
                    address = host["ip"].partition("/")[0]
                    announce(Path(f"/proc/{host['pid']}/ns/net"), host["interface"], host["mac"], address)
                    speaking.add(host["mac"].lower())
        with suppress(LabError):
            wait_for(lambda: speaking <= {host["mac"] for host in found("hosts")}, "the hosts", 1)
        return []
