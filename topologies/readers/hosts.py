"""For formats in which a host is a node with a link: hangs each on its switch."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from topologies.errors import listed
from topologies.readers.draft import Draft, Way

_CABLE_FIELDS = ("capacity_mbps", "delay_ms", "loss_percent")


def add_links_and_hosts(
    draft: Draft, links: Sequence[dict[str, Any]], hosts: Mapping[str, dict[str, Any]]
) -> None:
    """``draft`` has the switches as its nodes. ``hosts`` has each host's fields, by its id."""
    switches = {node["id"]: node for node in draft.nodes}
    cables: defaultdict[str, list[tuple[dict[str, Any], str]]] = defaultdict(list)
    direct = []
    for link in links:
        if link["source"] in hosts and link["target"] in hosts:
            direct.append(f"{link['source']}-{link['target']}")
        elif link["source"] in hosts and link["target"] in switches:
            cables[link["source"]].append((link, "target"))
        elif link["target"] in hosts and link["source"] in switches:
            cables[link["target"]].append((link, "source"))
        else:
            draft.add_link(None, **link)
    for switch in switches.values():
        switch["hosts"] = []
    for name, fields in hosts.items():
        for link, end in cables[name][:1]:
            cable = {field: link[field] for field in _CABLE_FIELDS if link.get(field) is not None}
            switches[link[end]]["hosts"].append(
                {"id": name, "port": link.get(f"{end}_port"), **fields, **cable}
            )
    for what, names in (
        ("links between hosts dropped", direct),
        ("hosts on no switch dropped", [name for name in hosts if not cables[name]]),
        ("hosts that keep only their first link", [name for name in hosts if _count(cables[name]) > 1]),
    ):
        if names:
            draft.notes.append(f"{what}: {listed(names)}")


def _count(cables: Sequence[tuple[dict[str, Any], str]]) -> int:
    """A one-way link to a switch and one back from it are one cable."""
    one_way = Counter((link[end], end) for link, end in cables if link.get("way") is Way.FORWARD)
    pairs = (
        min(count, one_way[switch, "source"]) for (switch, end), count in one_way.items() if end == "target"
    )
    return len(cables) - sum(pairs)
