"""The output of the BRITE generator. Its delays count ms, and its bandwidths are taken as Mbit/s."""

import re

from topologies.errors import InputError
from topologies.limits import MAX_LINKS, MAX_NODES, require_within
from topologies.readers.draft import Draft, Way, read_number

_SECTION = re.compile(r"\s*(Nodes|Edges): *\( *(\d{1,18}) *\)", re.IGNORECASE)
_EDGE = "id from to length delay bandwidth"


def read_brite(text: str) -> Draft:
    draft = Draft(pairs_links=True)
    section, promised = "", {}
    for line, content in enumerate(text.split("\n"), 1):
        words = content.split()
        if start := _SECTION.match(content):
            section = start[1].lower()
            promised[section] = int(start[2]), line
            require_within(int(start[2]), MAX_NODES if section == "nodes" else MAX_LINKS, section, line)
        elif words and section == "nodes":
            draft.add_node(line, id=words[0])
        elif words and section == "edges":
            _add_edge(draft, words, line)
    if promised.keys() != {"nodes", "edges"}:
        raise InputError("lacks BRITE's `Nodes: ( N )` or `Edges: ( N )`")
    for section, found in (("nodes", draft.nodes), ("edges", draft.links)):
        count, line = promised[section]
        if count != len(found):
            raise InputError(f"line {line}: announces {count} {section}, but {len(found)} follow")
    draft.settle_ways()
    draft.notes.append(
        "bandwidth is read in Mbit/s; fields ignored: coordinates, degrees, AS numbers, types, lengths"
    )
    return draft


def _add_edge(draft: Draft, words: list[str], line: int) -> None:
    if len(words) < len(_EDGE.split()):
        raise InputError(f"line {line}: an edge should start with `{_EDGE}`")
    delay_ms, mbps = read_number(words[4], "delay", line), read_number(words[5], "bandwidth", line)
    draft.add_link(
        line,
        source=words[1],
        target=words[2],
        delay_ms=None if delay_ms == -1 else delay_ms,  # That is how links between ASes lack one.
        capacity_mbps=mbps,
        way=Way.FORWARD if words[-1] == "D" else Way.BOTH,
    )
