"""The XML of the TOTEM toolbox: traffic matrices, such as GEANT's, and the domains that they belong to."""

from topologies.errors import InputError
from topologies.readers.draft import Demand, Draft, read_number
from topologies.readers.elements import Element
from topologies.units import RATE, TIME, Measure, scaled


def read_totem_matrix(root: Element) -> Draft:
    draft = Draft()
    factor = _factor(root, "bandwidth", RATE, "kbps", draft.demand_notes)
    pairs = (
        (src.attribute("id"), dst) for src in root.find_all("intratm", "src") for dst in src.find_all("dst")
    )
    draft.add_demands(
        Demand(
            f"{src}-{dst.attribute('id')}",
            src,
            (dst.attribute("id"),),
            scaled(dst.number(), factor),
            dst.line,
        )
        for src, dst in pairs
    )
    if root.find_all("intertm"):
        draft.demand_notes.append("traffic to other domains (InterTM) is ignored")
    return draft


def read_totem_domain(root: Element) -> Draft:
    draft = Draft(root.attributes.get("name"), directed=True, pairs_links=True)
    rate = _factor(root, "bandwidth", RATE, "kbps", draft.notes)
    time = _factor(root, "delay", TIME, "ms", draft.notes)
    for node in root.find_all("topology", "nodes", "node"):
        places = [
            tuple(read_number(at.attribute(axis), axis, at.line) for axis in ("longitude", "latitude"))
            for at in node.find_all("location")
        ]
        draft.add_node(node.line, id=node.attribute("id"), pos=next(filter(any, places), None))
    metrics = {
        link.attribute("id"): metric.number()
        for link in root.find_all("igp", "links", "link")
        for metric in link.find_all("static", "metric")
    }
    for link in root.find_all("topology", "links", "link"):
        fields = {
            "source": link.child("from").attribute("node"),
            "target": link.child("to").attribute("node"),
        }
        figures = {"cost": metrics.get(link.attribute("id"), 1.0)}
        for tag, field, factor in (("bw", "capacity_mbps", rate), ("delay", "delay_ms", time)):
            if link.find_all(tag):
                figures[field] = scaled(link.child(tag).number(), factor)
        draft.add_link(link.line, **fields, **figures)
    if not draft.has_map_positions():
        draft.drop_positions()
    draft.derive_delays()
    draft.notes.append("only nodes, places, links, bandwidths, delays and IGP metrics are read")
    return draft


def _factor(root: Element, kind: str, measure: Measure, usual: str, notes: list[str]) -> float:
    stated = [unit for unit in root.find_all("info", "units", "unit") if unit.attributes.get("type") == kind]
    name = stated[0].attribute("value") if stated else usual
    if not stated:
        notes.append(f"states no unit of {kind}, so {usual} is assumed")
    if not (factor := measure.factor(name.lower())):
        raise InputError(f"line {stated[0].line}: unknown unit {name[:40]!r}")
    return factor
