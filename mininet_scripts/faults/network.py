"""Breaks a part of a wired lab for the length of a ``with`` block. Nobody tells the controller."""

import json
import re
import signal
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from mininet_scripts.faults.standby import ended, paused, wait_for_roles
from mininet_scripts.plan.standby import Daemon
from mininet_scripts.running.lab import Lab
from mininet_scripts.running.processes import CONTROLLER, frozen, kill_controller, start_controller
from mininet_scripts.system.programs import wait_for

_RECONNECT_S = 60


def link_interfaces(lab: Lab) -> dict[str, tuple[str, str]]:
    """Return the interfaces at the two ends of each cable."""
    return {cable.link.id: lab.plan.roster.ends(cable) for cable in lab.plan.roster.cables}


@contextmanager
def cut_link(lab: Lab, link_id: str) -> Iterator[None]:
    """Both ends lose their carrier."""
    interface, _ = link_interfaces(lab)[link_id]
    _set_interfaces(lab, [interface], "down")
    yield
    _set_interfaces(lab, [interface], "up")


@contextmanager
def silent_link(lab: Lab, link_id: str) -> Iterator[None]:
    """Both ports stay up, and their queues drop every frame."""
    interfaces = link_interfaces(lab)[link_id]
    queues = json.loads(lab.run("tc", "-json", "qdisc", "show", "dev", interfaces[0]))
    leaves = [queue for queue in queues if queue.get("parent", "").startswith("1:")]

    def replace_leaves(qdisc: Callable[[Any], str]) -> None:
        lines = (
            f"qdisc replace dev {end} parent {q['parent']} {qdisc(q)}" for end in interfaces for q in leaves
        )
        _batch(lab, "tc", list(lines))

    def as_it_was(queue: Any) -> str:
        delay = f" delay {lab.plan.network.link[link_id].delay_ms:.3f}ms" * (queue["kind"] == "netem")
        return f"{queue['kind']}{delay} limit {queue['options']['limit']}"

    replace_leaves(lambda _: "pfifo limit 0")
    yield
    replace_leaves(as_it_was)


@contextmanager
def failed_switch(lab: Lab, number: int) -> Iterator[None]:
    """All its ports go down, it leaves the controller, and it comes back with empty tables."""
    switch = lab.plan.roster.switch(number)

    def records() -> list[str]:
        return re.findall(r"[\da-f-]+", lab.run("ovs-vsctl", "get", "bridge", switch, "controller"))

    interfaces = lab.run("ovs-vsctl", "list-ifaces", switch).split()
    controller = lab.run("ovs-vsctl", "get-controller", switch).split()
    backoff = "max_backoff=" + lab.run("ovs-vsctl", "get", "controller", records()[0], "max_backoff").strip()
    _set_interfaces(lab, interfaces, "down")
    lab.run("ovs-vsctl", "del-controller", switch)
    for command in ("del-flows", "del-groups", "del-meters"):
        lab.run("ovs-ofctl", "-O", "OpenFlow13", command, switch)
    yield
    _set_interfaces(lab, interfaces, "up")
    lab.run("ovs-vsctl", "set-controller", switch, *controller)
    for line in lab.plan.wiring.first_rules(number) if lab.plan.wiring else ():
        lab.run("sh", "-c", line)
    for record in records():
        lab.run("ovs-vsctl", "set", "controller", record, backoff)


@contextmanager
def dead_controller(lab: Lab, how: signal.Signals = signal.SIGKILL) -> Iterator[None]:
    """It gets the signal, and a new one starts with the same options and state. Of two, it is the leader."""
    if lab.plan.standby:
        with _failed_leader(lab, partial(ended, how=how)):
            yield
        return
    kill_controller(lab, how)
    yield
    start_controller(lab, configured=True)


def frozen_controller(lab: Lab) -> AbstractContextManager[None]:
    """It keeps its connections and answers nothing, as when its machine is lost. Of two, it is the leader."""
    return _failed_leader(lab, paused) if lab.plan.standby else frozen(lab, CONTROLLER)


@contextmanager
def _failed_leader(lab: Lab, fault: Callable[[Lab, Daemon], AbstractContextManager[None]]) -> Iterator[None]:
    leader, standby = wait_for_roles(lab)
    with fault(lab, leader), lab.api.awaiting_takeover(standby.ports[0]):
        yield
    wait_for_roles(lab)


def wait_until_whole(lab: Lab) -> None:
    """Wait until the controller has every link back, a solver, and a route for every reservation."""

    def is_whole() -> bool:
        return (
            lab.api.is_healthy()
            and len(lab.api.get("/v1/topology")["links"]) == len(lab.plan.network.links)
            and lab.api.get("/healthz")["forwarding"] != "changing"
            and all(request["state"] == "active" for request in lab.api.get("/v1/requests"))
        )

    wait_for(is_whole, "the controller to have all links and reservations back", _RECONNECT_S)


def _set_interfaces(lab: Lab, interfaces: list[str], state: str) -> None:
    _batch(lab, "ip", [f"link set {name} {state}" for name in interfaces])


def _batch(lab: Lab, program: str, lines: list[str]) -> None:
    """One process makes all the changes, so that they happen together."""
    lab.run("sh", "-c", 'printf "%s\\n" "$@" | "$0" -batch -', program, *lines)
