"""Kills, pauses and cuts off the controllers and the members of etcd, for the length of a ``with`` block."""

import os
import signal
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from mininet_scripts.control_plane.api_client import ApiClient
from mininet_scripts.errors import LabError
from mininet_scripts.plan.standby import CONTROLLERS, ETCD_LOG, MEMBERS, Daemon
from mininet_scripts.running.lab import Lab
from mininet_scripts.running.processes import frozen, only_process, processes
from mininet_scripts.system.programs import patience, wait_for

_START_S = 60


def api_of(lab: Lab, *controllers: Daemon, timeout_s: float = 10) -> ApiClient:
    ports = [controller.ports[0] for controller in controllers]
    token = lab.plan.options.get("api_token")
    return ApiClient(lab.namespace(), ports, token, timeout_s * patience())


def health_of(lab: Lab, controller: Daemon) -> dict[str, Any]:
    """It is empty if the controller does not answer."""
    with suppress(LabError):
        return dict(api_of(lab, controller, timeout_s=2).get("/healthz"))
    return {}


def wait_for_roles(lab: Lab) -> tuple[Daemon, Daemon]:
    """Return the leader and the standby, once both are ready and agree."""

    def roles() -> tuple[Daemon, Daemon] | None:
        healths = [health_of(lab, controller) for controller in CONTROLLERS]
        ready = {"etcd": "ok", "solver": "ok", "switches": len(lab.switches), "standbys": 1}
        if all(ready.items() <= health.items() for health in healths):
            for leader, standby in (CONTROLLERS, CONTROLLERS[::-1]):
                if all(health.get("leader") == leader.url for health in healths):
                    return leader, standby
        return None

    return wait_for(roles, "a leader and a standby", _START_S)


@contextmanager
def ended(lab: Lab, daemon: Daemon, how: signal.Signals = signal.SIGKILL) -> Iterator[None]:
    """It gets the signal, and is started again afterwards."""
    os.kill(only_process(lab, str(daemon.path)), how)
    yield
    wait_for(lambda: not processes(lab, str(daemon.path)), f"{daemon.name} to end")
    with lab.path(lab.plan.log if daemon in CONTROLLERS else ETCD_LOG).open("a") as log:
        lab.spawn(*daemon.command, group=daemon.group, stdout=log, stderr=subprocess.STDOUT)
    wait_for(lambda: processes(lab, str(daemon.path)), f"{daemon.name} to start")


def paused(lab: Lab, daemon: Daemon) -> AbstractContextManager[None]:
    return frozen(lab, str(daemon.path))


@contextmanager
def cut_off(lab: Lab, daemon: Daemon, *, from_switches: bool = False) -> Iterator[None]:
    """Every packet between it and the other daemons is lost. Clients of the API still reach it."""
    others = [other for other in (*MEMBERS, *CONTROLLERS) if other != daemon]
    rules = [_between([daemon], others), _between(others, [daemon])]
    if from_switches:
        rules += [f"tcp {end} {daemon.ports[1]}" for end in ("sport", "dport")]
    table = f"ip {daemon.name}"
    lines = [
        f"add table {table}",
        f"add chain {table} out {{ type filter hook output priority 0; }}",
        *(f"add rule {table} out {rule} drop" for rule in rules),
    ]
    lab.run("nft", "; ".join(lines))
    yield
    lab.run("nft", f"delete table {table}")


def _between(callers: Iterable[Daemon], called: Iterable[Daemon]) -> str:
    groups = ", ".join(str(daemon.group) for daemon in callers)
    ports = ", ".join(str(port) for daemon in called for port in daemon.ports)
    return f"meta skgid {{ {groups} }} tcp dport {{ {ports} }}"
