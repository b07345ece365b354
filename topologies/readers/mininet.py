"""Mininet's topologies: a ``Topo``, its own or a user's, and MiniEdit's files.

Each first becomes a layout: lists of ``switches``, ``hosts`` and ``links`` with Mininet's own parameters.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from ipaddress import IPv4Interface
from itertools import count
from typing import Any

from pydantic import Field

from topologies.errors import InputError, listed, located
from topologies.forms import Count, Name, OpenForm, validate
from topologies.limits import MAX_LINKS, MAX_NODES
from topologies.readers.apart import parse_apart
from topologies.readers.draft import Draft
from topologies.readers.hosts import add_links_and_hosts
from topologies.units import TIME, scaled, split_value

_BUILDING_S = 60
_READ = {
    "switches": {"name", "dpid", "isSwitch"},
    "hosts": {"name", "ip", "mac"},
    "links": {"node1", "node2", "port1", "port2", "bw", "delay", "loss"},
}
# They say how Mininet is to build a thing, and so nothing about the network.
_MEANS = {"cls", "protocols", "datapath", "use_htb", "batch"}
_MINIEDIT_ONLY = ("hostname", "nodeNum", "switchType", "controllers", "sched")


def read_topo(file: str, choice: str) -> Draft:
    """Run a Python file, or with none take one of Mininet's own. ``choice`` is as for ``mn --topo``."""
    return read_layout(parse_apart("topo_layout", file, choice, MAX_NODES, MAX_LINKS, cpu_s=_BUILDING_S))


def read_layout(layout: Mapping[str, Any]) -> Draft:
    draft = Draft(layout.get("name"))
    if not layout["switches"]:
        raise InputError("has no switches")
    for switch, dpid in zip(layout["switches"], _dpids(layout["switches"], draft.notes), strict=True):
        draft.add_node(None, id=switch["name"], dpid=dpid)
    hosts = {host["name"]: _addresses(host, number) for number, host in enumerate(layout["hosts"], 1)}
    add_links_and_hosts(draft, [_link(link) for link in layout["links"]], hosts)
    given = {name for kind, read in _READ.items() for part in layout[kind] for name in _set(part) - read}
    if any("cls" in host for host in layout["hosts"]):
        given.add("the hosts' classes")
    if ignored := sorted(given - _MEANS):
        draft.notes.append(f"fields ignored: {listed(ignored)}")
    return draft


def _set(part: Mapping[str, object]) -> set[str]:
    return {name for name, value in part.items() if value not in (None, "", [], "0")}


def _dpids(switches: Sequence[Mapping[str, Any]], notes: list[str]) -> Iterator[int]:
    """A switch whose name gives no datapath id of its own, as s0 or r1 beside s1, gets a free one."""
    wanted = list(map(_dpid, switches))
    taken = {dpid for switch, dpid in zip(switches, wanted, strict=True) if switch.get("dpid")}
    claimed, changed = set(wanted), []
    free = (number for number in count(1) if number not in claimed)
    for switch, dpid in zip(switches, wanted, strict=True):
        if not dpid or (dpid in taken and not switch.get("dpid")):
            dpid = next(free)
            changed.append(f"{switch['name']}={dpid}")
        taken.add(dpid)
        yield dpid
    if changed:
        notes.append(f"datapath ids chosen where a name gives none of its own: {listed(changed, 10)}")


def _dpid(switch: Mapping[str, Any]) -> int | None:
    """Mininet reads it as hexadecimal, and else takes the first number in the switch's name."""
    if switch.get("dpid"):
        try:
            return int(str(switch["dpid"]).replace(":", ""), 16)
        except ValueError:
            raise InputError(f"{switch['name']}: dpid {switch['dpid']!r} is not hexadecimal") from None
    number = re.search("[0-9]{1,19}", str(switch["name"]))
    return int(number[0]) if number else None


def _addresses(host: Mapping[str, Any], number: int) -> dict[str, Any]:
    return {"ip": host.get("ip") or _nth_address("10.0.0.0/8", number), "mac": host.get("mac") or None}


def _nth_address(base: str, number: int) -> str:
    try:
        network = IPv4Interface(base).network
        return f"{network[number]}/{network.prefixlen}"
    except (ValueError, IndexError):
        raise InputError(f"ipBase {base!r} is no subnet with room for host {number}") from None


def _link(link: Mapping[str, Any]) -> dict[str, Any]:
    fields = {
        "source": link["node1"],
        "target": link["node2"],
        "source_port": link.get("port1") or None,
        "target_port": link.get("port2") or None,
        "capacity_mbps": link.get("bw") or None,
        "loss_percent": link.get("loss") or None,
    }
    if link.get("delay") not in (None, ""):
        with located(f"link {link['node1']}-{link['node2']}"):
            fields["delay_ms"] = _delay_ms(str(link["delay"]))
    return {name: value for name, value in fields.items() if value is not None}


def _delay_ms(text: str) -> float:
    """It is written as for tc, where a bare number counts microseconds."""
    number, unit = split_value(text)
    if factor := TIME.factor(unit or "us"):
        with suppress(ValueError):
            return scaled(float(number), factor)
    raise InputError(f"delay should be a time such as '5ms', not {text[:40]!r}")


class _Drawn(OpenForm):
    number: Count
    opts: dict[str, Any] = {}


class _DrawnLink(OpenForm):
    src: Name
    dest: Name
    opts: dict[str, Any] = {}


class _Drawing(OpenForm):
    switches: list[_Drawn] = Field(max_length=MAX_NODES)
    hosts: list[_Drawn] = Field([], max_length=MAX_NODES)
    links: list[_DrawnLink] = Field([], max_length=MAX_LINKS)
    application: dict[str, Any] = {}


def is_miniedit(document: object) -> bool:
    return isinstance(document, dict) and "nodes" not in document and {"switches", "hosts"} <= set(document)


def read_miniedit(document: object) -> Draft:
    """A legacy router is a host to Mininet, and a legacy switch becomes an OpenFlow one."""
    drawing = validate(_Drawing, document)

    def part(drawn: _Drawn, letter: str) -> dict[str, Any]:
        options = {name: value for name, value in drawn.opts.items() if name not in _MINIEDIT_ONLY}
        return options | {"name": str(drawn.opts.get("hostname") or f"{letter}{drawn.number}")}

    def host(drawn: _Drawn) -> dict[str, Any]:
        usual = _nth_address(str(drawing.application.get("ipBase") or "10.0.0.0/8"), drawn.number)
        ip = str(drawn.opts.get("ip") or usual)
        return part(drawn, "h") | {"ip": ip if "/" in ip else f"{ip}/{usual.partition('/')[2]}"}

    switches = sorted(drawing.switches, key=lambda drawn: drawn.number)
    routers = [part(s, "r")["name"] for s in switches if s.opts.get("switchType") == "legacyRouter"]
    links = [link for link in drawing.links if link.src not in routers and link.dest not in routers]
    draft = read_layout(
        {
            "switches": [part(s, "s") for s in switches if s.opts.get("switchType") != "legacyRouter"],
            "hosts": [host(drawn) for drawn in sorted(drawing.hosts, key=lambda drawn: drawn.number)],
            "links": [link.opts | {"node1": link.src, "node2": link.dest} for link in links],
        }
    )
    if routers:
        draft.notes.append(f"routers dropped, with their links: {listed(routers)}")
    return draft
