"""GraphML, as the Topology Zoo and NetworkX write it."""

from collections.abc import Mapping

from topologies.errors import InputError, unknown
from topologies.readers.draft import Draft
from topologies.readers.elements import Element
from topologies.readers.zoo import FIELDS_READ, Record, zoo_draft


def read_graphml(root: Element) -> Draft:
    graphs = root.find_all("graph")
    if len(graphs) != 1:
        raise InputError(f"holds {len(graphs)} GraphML graphs, where one is needed")
    graph = graphs[0]
    for element in (*graph.find_all("hyperedge"), *graph.find_all("node", "graph")):
        raise InputError(f"line {element.line}: hyperedges and nested graphs are not supported")
    keys = root.find_all("key")
    names = {
        key.attribute("id"): key.attributes.get("attr.name", key.attribute("id")).lower() for key in keys
    }

    def records(tag: str, elements: list[Element]) -> list[Record]:
        defaults = {
            names[key.attribute("id")]: default.text
            for key in keys
            if key.attributes.get("for", "all") in (tag, "all") and names[key.attribute("id")] in FIELDS_READ
            for default in key.find_all("default")
        }
        return [_record(element, names, defaults) for element in elements]

    edges = graph.find_all("edge")
    return zoo_draft(
        records("graph", graphs)[0],
        records("node", graph.find_all("node")),
        records("edge", edges),
        directed=_is_directed(graph, edges),
    )


def _record(element: Element, names: Mapping[str, str], defaults: dict[str, str]) -> Record:
    fields = dict(defaults)
    for data in element.find_all("data"):
        key = data.attribute("key")
        if key not in names:
            raise InputError(f"line {data.line}: {unknown('key', key, names)}")
        fields[names[key]] = data.text
    return Record(element.line, {name: text for name, text in (fields | element.attributes).items() if text})


def _is_directed(graph: Element, edges: list[Element]) -> bool:
    default = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
    directed = [edge.attributes.get("directed", default) in ("true", "1") for edge in edges]
    if len(set(directed)) > 1:
        line = edges[directed.index(not directed[0])].line
        raise InputError(f"line {line}: directed and undirected edges cannot be mixed")
    return directed[0] if directed else default == "true"
