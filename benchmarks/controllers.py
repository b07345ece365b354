"""Runs Flowloom or a peer under stock ``ryu-manager``, on loopback, and reads what it costs."""

import json
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from benchmarks.report import BenchmarkError
from benchmarks.scripted.network import ScriptedNetwork
from mininet_scripts.errors import LabError
from mininet_scripts.system.programs import environment, wait_for

FLOWLOOM, SIMPLE_SWITCH = "controller.app", "ryu.app.simple_switch_13"
NAMES = {FLOWLOOM: "Flowloom", SIMPLE_SWITCH: "simple_switch_13"}

_PATIENCE_S = 90
_POLL_S = 0.1
_POLL_PER_SWITCH_S = 0.0005  # Describing a large network takes the controller a while.
_LOG_LINES_SHOWN = 8
_LISTENING = "0A"
_ENDS_WITH_US = "setpriv", "--pdeathsig", "KILL"


class Controller:
    def __init__(self, process: "subprocess.Popen[bytes]", port: int, api_port: int) -> None:
        self.port = port
        self.url = f"http://127.0.0.1:{api_port}"
        self._api_port = api_port
        self._process = process

    def call(self, path: str, body: object = None) -> Any:
        """POST ``body`` to the API, or GET where there is none. Unlike the lab's client, it needs no root."""
        return json.loads(self._fetch(path, body))

    def longest_turn_ms(self) -> float:
        """Return the longest time, in the last minute, for which the event loop attended to nothing else."""
        metrics = self._fetch("/metrics").decode()
        return 1000 * float(metrics.partition("\nflowloom_longest_turn_seconds ")[2].split()[0])

    def _fetch(self, path: str, body: object = None) -> bytes:
        method, data = ("GET", None) if body is None else ("POST", json.dumps(body))
        with closing(HTTPConnection("127.0.0.1", self._api_port, timeout=_PATIENCE_S)) as connection:
            try:
                connection.request(method, path, data, {"Content-Type": "application/json"})
                response = connection.getresponse()
                answer = response.read()
            except OSError as error:
                raise BenchmarkError(f"{method} {path} failed: {error}") from None
        if response.status >= 300:
            raise BenchmarkError(f"{method} {path} answered {response.status}: {answer.decode()}")
        return answer

    def cpu_s(self) -> dict[str, float]:
        """Return the CPU time that the controller, and its solver service if it has one, have used."""
        used = {}
        for path in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                fields = path.read_text().rpartition(")")[2].split()
                seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
                if int(path.parent.name) == self._process.pid:
                    used["controller"] = seconds
                elif int(fields[1]) == self._process.pid:
                    used["solver service"] = seconds
        return used

    def peak_memory_mb(self) -> float:
        return peak_memory_mb(self._process.pid)

    def is_listening(self) -> bool:
        """Told without connecting, which the controller would take for a switch."""
        if self._process.poll() is not None:
            raise BenchmarkError(f"the controller stopped with status {self._process.returncode}")
        return f":{self.port:04X} 00000000:0000 {_LISTENING}" in Path("/proc/net/tcp").read_text()

    def poll(
        self, network: ScriptedNetwork, path: str, condition: Callable[[Any], bool], timeout_s: float
    ) -> bool:
        """Keep the switches running until the API's answer meets a condition. Say whether it did in time."""
        deadline = time.monotonic() + timeout_s
        pause_s = max(_POLL_S, _POLL_PER_SWITCH_S * len(network.switches))
        while not condition(network.run_during(lambda: self.call(path))):
            if time.monotonic() > deadline:
                return False
            network.run_for(pause_s)
        return True


def peak_memory_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


@contextmanager
def running(*arguments: str) -> Iterator[Controller]:
    """Start ``ryu-manager`` with default settings. Its log goes to a file, and an error quotes from it."""
    port, api_port = _free_ports(2)
    with tempfile.TemporaryDirectory(prefix="flowloom-bench-") as folder:
        config, log = Path(folder, "ryu.conf"), Path(folder, "controller.log")
        config.write_text(
            f"[DEFAULT]\nofp_listen_host = 127.0.0.1\nofp_tcp_listen_port = {port}\n"
            f"wsapi_host = 127.0.0.1\nwsapi_port = {api_port}\n[flowloom]\napi_port = {api_port}\n"
        )
        with log.open("wb") as output:
            process = subprocess.Popen(
                [*_ENDS_WITH_US, "ryu-manager", "--config-file", config, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment() | {"FLOWLOOM_STATE_DIR": folder},
            )
        try:
            controller = Controller(process, port, api_port)
            wait_for(controller.is_listening, "the controller to listen", _PATIENCE_S)
            if FLOWLOOM in arguments:
                wait_for(lambda: controller.call("/healthz")["solver"] == "ok", "the solver", _PATIENCE_S)
            yield controller
        except (BenchmarkError, LabError) as error:
            lines = log.read_text(errors="replace").splitlines()
            complaints = [line for line in lines if " WARNING " in line or " ERROR " in line]
            shown = dict.fromkeys([*complaints[:_LOG_LINES_SHOWN], *lines[-_LOG_LINES_SHOWN:]])
            raise BenchmarkError("\n    ".join([f"{error}. From the controller's log:", *shown])) from None
        finally:
            process.kill()  # The solver service ends with it.
            process.wait()


def attach_to_flowloom(network: ScriptedNetwork, flowloom: Controller) -> None:
    """Connect the switches, and return when Flowloom knows every link and host."""
    network.connect(flowloom.port)
    wait_for_links(network, flowloom)
    for host in network.hosts:
        network.announce(host)
    _wait_until_listed(network, flowloom, "hosts", len(network.hosts))


def wait_for_links(network: ScriptedNetwork, flowloom: Controller) -> None:
    working = sum(switch.ports[port].up for (switch, port), _ in network.links)
    _wait_until_listed(network, flowloom, "links", working)


def _wait_until_listed(network: ScriptedNetwork, flowloom: Controller, name: str, count: int) -> None:
    if not flowloom.poll(network, "/v1/topology", lambda found: len(found[name]) == count, _PATIENCE_S):
        raise BenchmarkError(f"Flowloom did not find {count} {name} within {_PATIENCE_S:g} s")


def attach_to_simple_switch(network: ScriptedNetwork, peer: Controller) -> None:
    """Connect the switches, and return when the app has learned every host on every switch."""
    switches = network.switches.values()
    network.connect(peer.port)
    network.run_until(lambda: all(len(switch.table) for switch in switches), "the table-miss rules")
    for host in network.hosts:
        network.announce(host)
    # A switch floods each announcement to all of its hosts but the sender.
    ports = [network.switches[host.dpid].ports[host.port] for host in network.hosts]
    network.run_until(lambda: all(p.packets_sent == len(ports) - 1 for p in ports), "the hosts' ARP")


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]
