"""Published backbone networks, from the topohub package."""

from dataclasses import replace
from importlib.resources import files

import topohub

from topologies.errors import InputError, unknown
from topologies.geography import FIBRE_KM_PER_MS
from topologies.model import Network
from topologies.readers.draft import Demand, Draft
from topologies.readers.zoo import node_ids

_FOLDERS = {"zoo": "topozoo", "sndlib": "sndlib"}
_LACKS = {
    "zoo": "this copy has no link speeds or nodes without coordinates, and merges parallel links;"
    " the Topology Zoo's own file has them",
    "sndlib": "this copy has no capacities or costs, and merges parallel links; SNDlib's own file has them",
}


def published_names(family: str) -> list[str]:
    """Return the names that may follow ``zoo:`` or ``sndlib:``."""
    folder = files(topohub) / "data" / _FOLDERS[family]
    return sorted(file.name.removesuffix(".json") for file in folder.iterdir() if file.name.endswith(".json"))


def published_draft(family: str, name: str) -> Draft:
    """Load ``family:name``, whatever its case, with the demands that it has."""
    names = {known.casefold(): known for known in published_names(family)}
    if name.casefold() not in names:
        hint = unknown("network", name, names.values())
        raise InputError(f"{hint} Not every published network is built in; for others, give the file")
    draft = _draft(f"{_FOLDERS[family]}/{names[name.casefold()]}")
    draft.name = f"{family}:{names[name.casefold()]}"
    draft.notes.insert(0, _LACKS[family])
    return draft


def from_topohub(key: str, name: str) -> Network:
    """Load a topohub network, with place names as node ids and delay from each link's length."""
    return _draft(key).network(name)


def _draft(key: str) -> Draft:
    data, draft = topohub.get(key), Draft()
    labels = {str(node["id"]): str(node.get("name") or node["id"]).strip() for node in data["nodes"]}
    ids = node_ids(labels, draft.notes)
    for node in data["nodes"]:
        draft.add_node(None, id=ids[str(node["id"])], pos=node["pos"])
    # topohub measures pixels, which are whole numbers, as if they were degrees.
    pixels = all(float(value).is_integer() for node in data["nodes"] for value in node["pos"])
    if pixels:
        draft.drop_positions()
    for edge in data["edges"]:
        delay_ms = None if pixels else round(edge["dist"] / FIBRE_KM_PER_MS, 3)
        draft.add_link(
            None, source=ids[str(edge["source"])], target=ids[str(edge["target"])], delay_ms=delay_ms
        )
    for start, row in data["graph"]["demands"].items():
        for end, mbps in row.items():
            source, target = ids[str(start)], ids[str(end)]
            if mbps and source != target:
                draft.demands.append(Demand(f"{source}_{target}", source, (target,), mbps))
    return draft


def abilene() -> Network:
    """Abilene with the capacities that SNDlib gives it, which topohub leaves out."""
    network = from_topohub("sndlib/abilene", "abilene")
    links = tuple(
        replace(link, capacity_mbps=2480.0 if {link.source, link.target} == {"ATLAng", "IPLSng"} else 9920.0)
        for link in network.links
    )
    return replace(network, links=links, notes=())
