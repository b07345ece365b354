"""Reads DOT from standard input with pydot, and prints its nodes and edges with their attributes.

Its argument is the most edges.
"""

import io
import json
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from typing import Any

import pydot

_Attributes = dict[str, str]
_END = re.compile(r'("(?:[^"\\]|\\.)*"|<.*>|[^:]*)(?::([^:]*))?.*', re.DOTALL)
# pydot passes attributes as keywords, where these clash with its own arguments unless they are quoted.
_CLASHING = re.compile(r'"(?:[^"\\]|\\.)*"|\b(name|src|dst|obj_dict|self)(?=\s*=)', re.DOTALL)


def _unquoted(text: object) -> str:
    value = str(text)
    return value[1:-1].replace('\\"', '"') if len(value) > 1 and value[0] == value[-1] == '"' else value


def _attributes(statement: Mapping[str, Any]) -> _Attributes:
    return {_unquoted(name): _unquoted(v) for name, v in statement["attributes"].items() if v is not None}


class _TooManyEdgesError(Exception):
    pass


class _Graph:
    """A ``node`` or ``edge`` statement sets defaults for what follows it in its subgraph."""

    def __init__(self, most_edges: int) -> None:
        self._most_edges = most_edges
        self.nodes: dict[str, _Attributes] = {}
        self.edges: list[_Attributes] = []

    def add(self, graph: Mapping[str, Any], inherited: Mapping[str, _Attributes]) -> list[str]:
        """Return the nodes that it mentions."""
        defaults, mentioned = dict(inherited), []
        kinds = (graph[kind].values() for kind in ("nodes", "edges", "subgraphs"))
        for statement in sorted(
            (s for kind in kinds for same in kind for s in same), key=lambda s: s["sequence"]
        ):
            if statement["type"] == "edge":
                sources, targets = (list(self._ends(point, defaults)) for point in statement["points"])
                mentioned += [name for name, _ in sources + targets]
                if len(self.edges) + len(sources) * len(targets) > self._most_edges:
                    raise _TooManyEdgesError
                self.edges += [
                    defaults["edge"] | _attributes(statement) | _ports(near, far) | {"source": a, "target": b}
                    for a, near in sources
                    for b, far in targets
                ]
            elif statement["type"] != "node":
                mentioned += self.add(statement, defaults)
            elif (keyword := statement["name"].lower()) in defaults:
                defaults[keyword] = defaults[keyword] | _attributes(statement)
            else:
                ((name, _),) = self._ends(statement["name"], defaults)
                self.nodes[name] |= _attributes(statement)
                mentioned.append(name)
        return list(dict.fromkeys(mentioned))

    def _ends(self, point: Any, defaults: Mapping[str, _Attributes]) -> Iterator[tuple[str, str]]:
        if isinstance(point, Mapping):
            yield from ((name, "") for name in self.add(point, defaults))
        elif match := _END.fullmatch(str(point)):
            self.nodes.setdefault(_unquoted(match[1]), dict(defaults["node"]))
            yield _unquoted(match[1]), _unquoted(match[2] or "")


def _ports(near: str, far: str) -> _Attributes:
    return {name: port for name, port in (("source_port", near), ("target_port", far)) if port.isdecimal()}


def _answer(text: str, most_edges: int) -> dict[str, object]:
    with redirect_stdout(io.StringIO()) as complaint:  # That is where pydot explains.
        try:
            graphs = pydot.graph_from_dot_data(_CLASHING.sub(lambda m: f'"{m[1]}"' if m[1] else m[0], text))
        except RecursionError:
            return {"error": "nested too deeply"}
    if not graphs:
        line = re.search(r"line:(\d+)", complaint.getvalue())
        return {"error": f"{f'line {line[1]}: ' if line else ''}not DOT"}
    if len(graphs) != 1:
        return {"error": f"holds {len(graphs)} DOT graphs, where one is needed"}
    graph = _Graph(most_edges)
    try:
        graph.add(graphs[0].obj_dict, {"node": {}, "edge": {}, "graph": {}})
    except _TooManyEdgesError:
        return {"error": f"more than the limit of {most_edges:,} links"}
    return {
        "name": _unquoted(graphs[0].get_name()),
        "directed": graphs[0].get_type() == "digraph",
        "strict": graphs[0].get_strict(),
        "nodes": graph.nodes,
        "edges": graph.edges,
    }


if __name__ == "__main__":
    print(json.dumps(_answer(sys.stdin.buffer.read().decode(), int(sys.argv[1]))))
