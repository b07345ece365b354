"""GraphML, as the Topology Zoo, NetworkX, igraph, yEd and Gephi write it."""

from collections.abc import Mapping

from topologies.errors import InputError, unknown
from topologies.fields import Choices
from topologies.limits import MAX_VALUES, require_within
from topologies.readers.draft import Draft, Way
from topologies.readers.elements import Element
from topologies.readers.zoo import Part, zoo_draft


def read_graphml(root: Element, choices: Choices) -> Draft:
    graphs = root.find_all("graph")
    if len(graphs) != 1:
        raise InputError(f"holds {len(graphs)} GraphML graphs, where one is needed")
    graph = graphs[0]
    for element in graph.descendants("hyperedge"):
        raise InputError(f"line {element.line}: hyperedges are not supported")
    keys = [*root.find_all("key"), *graph.find_all("key")]
    names = {key.attribute("id"): _name(key) for key in keys}

    def parts(tag: str, elements: list[Element]) -> list[Part]:
        defaults = {
            _name(key): default.text
            for key in keys
            if key.attributes.get("for", "all") in (tag, "all")
            for default in key.find_all("default")
        }
        require_within(len(defaults) * len(elements), MAX_VALUES, "values, with defaults filled in")
        return [_part(element, names, defaults) for element in elements]

    edges = list(graph.descendants("edge"))
    ends = {edge.attributes.get(end) for edge in edges for end in ("source", "target")}
    # A node that holds a graph is a frame around its members, unless a link leads to it.
    nodes = [
        n for n in graph.descendants("node") if not n.find_all("graph") or n.attributes.get("id") in ends
    ]
    ways = [_way(edge, graph.attributes.get("edgedefault") == "directed") for edge in edges]
    return zoo_draft(parts("graph", graphs)[0], parts("node", nodes), parts("edge", edges), ways, choices)


def _name(key: Element) -> str:
    if "yfiles.type" in key.attributes:
        return "graphics"
    return key.attributes.get("attr.name", key.attribute("id"))


def _part(element: Element, names: Mapping[str, str], defaults: dict[str, str]) -> Part:
    fields = dict(defaults)
    for data in element.find_all("data"):
        key = data.attribute("key")
        if key not in names:
            raise InputError(f"line {data.line}: {unknown('key', key, names)}")
        fields[names[key]] = "" if data.text.lower() == "nan" else data.text
        drawn = (label.text for tag in ("nodelabel", "edgelabel") for label in data.descendants(tag))
        if label := next(filter(None, drawn), None):
            fields.setdefault("label", " ".join(label.split()))
    structure = {
        name: text for name, text in element.attributes.items() if not name.startswith(("parse.", "yfiles."))
    }
    fields = {name: text for name, text in fields.items() if name.lower() not in structure}
    return Part.of(element.line, fields | structure)


def _way(edge: Element, is_directed: bool) -> Way:
    """yEd calls every graph directed, and shows what is meant by its arrows."""
    if edge.attributes.get("directed", str(is_directed)).lower() not in ("true", "1"):
        return Way.BOTH
    for arrows in edge.descendants("arrows"):
        return Way.shown_by(*(arrows.attributes.get(end, "none") != "none" for end in ("source", "target")))
    return Way.FORWARD
