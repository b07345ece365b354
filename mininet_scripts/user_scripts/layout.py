"""Describes the network that a script has built so far, as ``topologies/readers/mininet.py`` reads it."""

from collections.abc import Sequence
from typing import Any

from mininet.link import TCIntf
from mininet.node import Switch

# What an unshaped veth pair reports as its speed.
_UNSHAPED_MBPS = 10_000


def layout_of(switches: Sequence[Any]) -> dict[str, list[dict[str, Any]]]:
    """Links to switches of other kinds are left out, since the controller has no say in those."""
    links = dict.fromkeys(intf.link for switch in switches for intf in switch.intfList() if intf.link)
    cables = [(link.intf1, link.intf2) for link in links if link.intf1 and link.intf2]
    ours = set(switches)
    cables = [ends for ends in cables if all(e.node in ours or not isinstance(e.node, Switch) for e in ends)]
    hosts = {end.node.name: end for ends in reversed(cables) for end in ends if end.node not in ours}
    return {
        "switches": [{"name": switch.name, "dpid": switch.dpid, "pid": switch.pid} for switch in switches],
        "hosts": [_host(intf) for _, intf in sorted(hosts.items())],
        "links": [_link(*ends) for ends in cables],
    }


def _host(intf: Any) -> dict[str, Any]:
    ip = intf.ip and f"{intf.ip}/{intf.prefixLen or 8}"
    return {"name": intf.node.name, "ip": ip, "mac": intf.mac, "pid": intf.node.pid, "interface": intf.name}


def _link(one: Any, other: Any) -> dict[str, Any]:
    shapes = [getattr(end, "shaped_as", {}) for end in (one, other) if isinstance(end, TCIntf)]
    rates = [shape["bw"] for shape in shapes if 0 < (shape.get("bw") or 0) <= TCIntf.bwParamMax]
    return {
        "node1": one.node.name,
        "node2": other.node.name,
        "port1": one.node.ports.get(one),
        "port2": other.node.ports.get(other),
        "bw": min(rates, default=_UNSHAPED_MBPS),
        "delay": next((shape["delay"] for shape in shapes if shape.get("delay")), 0),
    }
