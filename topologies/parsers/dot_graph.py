"""Reads DOT from standard input with Graphviz, and prints its nodes and edges with their attributes.

Its argument is the most edges. pydot is not used, since its time grows exponentially with nested subgraphs.
"""

import json
import os
import re
import sys
from collections.abc import Iterable
from tempfile import TemporaryFile
from typing import Any

import pygraphviz

_PORTS = {"tailport": "source_port", "headport": "target_port"}
_GRAPH = re.compile(r"^(?:strict\s+)?(?:di)?graph\b[^\[{\n]*\{", re.IGNORECASE | re.MULTILINE)


def _attributes(part: Any, names: Iterable[str]) -> dict[str, str]:
    """Each is asked for by name, since a part lists only those that differ from the defaults."""
    return {name: value for name in names if (value := part.attr[name]) and value != r"\N"}


def _edge(edge: Any, names: Iterable[str]) -> dict[str, str]:
    fields = _attributes(edge, names)
    for theirs, ours in _PORTS.items():
        if (port := fields.pop(theirs, "").partition(":")[0]).isdecimal():
            fields[ours] = port
    return fields | {"source": str(edge[0]), "target": str(edge[1])}


def _answer(text: str, most_edges: int) -> dict[str, object]:
    if (count := len(_GRAPH.findall(text))) > 1:
        return {"error": f"holds {count} DOT graphs, where one is needed"}
    with TemporaryFile() as complaint:
        os.dup2(complaint.fileno(), 2)  # That is where Graphviz explains.
        try:
            graph = pygraphviz.AGraph().from_string(text)
        except pygraphviz.DotError:
            complaint.seek(0)
            line = re.search(r"error in line (\d+)", complaint.read().decode(errors="replace"))
            return {"error": f"{f'line {line[1]}: ' if line else ''}not DOT"}
    if graph.number_of_edges() > most_edges:
        return {"error": f"more than the limit of {most_edges:,} links"}
    of_nodes, of_edges = list(graph.node_attr), list(graph.edge_attr)
    return {
        "name": graph.name or "",
        "directed": graph.directed,
        "nodes": {str(node): _attributes(node, of_nodes) for node in graph.nodes()},
        "edges": [_edge(edge, of_edges) for edge in graph.edges()],
    }


if __name__ == "__main__":
    print(json.dumps(_answer(sys.stdin.buffer.read().decode(), int(sys.argv[1]))))
