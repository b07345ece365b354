"""SNDlib's XML syntax, for networks and demand matrices."""

from topologies.readers.draft import Demand, Draft
from topologies.readers.elements import Element
from topologies.readers.sndlib import Instance, Site, Span


def read_sndlib_xml(root: Element) -> Draft:
    demands = root.find_all("demands", "demand")
    instance = Instance(
        sites=[_site(node) for node in root.find_all("networkstructure", "nodes", "node")],
        spans=[_span(link) for link in root.find_all("networkstructure", "links", "link")],
        demands=[_demand(demand) for demand in demands],
        pixels=any(
            nodes.attributes.get("coordinatestype") == "pixel"
            for nodes in root.find_all("networkstructure", "nodes")
        ),
        limits_paths=any(d.find_all("maxpathlength") or d.find_all("admissiblepaths") for d in demands),
    )
    for unit in root.find_all("meta", "unit"):
        instance.unit = unit.text or instance.unit
    return instance.draft()


def _site(node: Element) -> Site:
    positions = ((at.child("x").number(), at.child("y").number()) for at in node.find_all("coordinates"))
    return Site(node.line, node.attribute("id"), next(positions, None))


def _span(link: Element) -> Span:
    return Span(
        link.line,
        link.attribute("id"),
        link.child("source").text,
        link.child("target").text,
        installed=sum(size.number() for size in link.find_all("preinstalledmodule", "capacity")),
        modules=[size.number() for size in link.find_all("additionalmodules", "addmodule", "capacity")],
        routing_cost=sum(cost.number() for cost in link.find_all("routingcost")),
    )


def _demand(demand: Element) -> Demand:
    source, target, value = map(demand.child, ("source", "target", "demandvalue"))
    return Demand(demand.attribute("id"), source.text, (target.text,), value.number(), demand.line)
