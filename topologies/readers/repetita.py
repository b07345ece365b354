"""REPETITA's graphs and demands. Rates count kbit/s and delays microseconds. Nodes go by their place."""

from collections.abc import Iterator

from topologies.errors import InputError
from topologies.limits import MAX_FLOWS, MAX_LINKS, MAX_NODES, require_within
from topologies.readers.draft import Demand, Draft, read_number
from topologies.readers.zoo import node_ids

_SECTIONS = {
    "NODES": ("label x y", MAX_NODES),
    "EDGES": ("label src dest weight bw delay", MAX_LINKS),
    "DEMANDS": ("label src dest bw", MAX_FLOWS),
}
_Rows = list[tuple[int, list[str]]]


def read_repetita(text: str) -> Draft:
    sections = dict(_sections(text))
    draft = Draft(directed=True, pairs_links=True, demands_by_place=True)
    nodes = sections.get("NODES", [])
    ids = node_ids({str(place): words[0] for place, (_, words) in enumerate(nodes)}, draft.notes)
    for (line, _), name in zip(nodes, ids.values(), strict=True):
        draft.add_node(line, id=name)
    if nodes:
        draft.notes.append("node fields ignored: x, y")
    if nodes and "EDGES" not in sections:
        raise InputError("has no EDGES; is the file cut short?")
    for line, (_, source, target, weight, kbps, microseconds) in sections.get("EDGES", []):
        if wrong := [end for end in (source, target) if end not in ids]:
            raise InputError(
                f"line {line}: unknown node {wrong[0][:40]}; the nodes run from 0 to {len(ids) - 1}"
            )
        draft.add_link(
            line,
            source=ids[source],
            target=ids[target],
            cost=read_number(weight, "weight", line),
            capacity_mbps=read_number(kbps, "bw", line) / 1000,
            delay_ms=read_number(microseconds, "delay", line) / 1000,
        )
    draft.add_demands(
        Demand(label, source, (target,), read_number(kbps, "bw", line) / 1000, line)
        for line, (label, source, target, kbps) in sections.get("DEMANDS", [])
    )
    return draft


def _sections(text: str) -> Iterator[tuple[str, _Rows]]:
    lines = ((line, words) for line, content in enumerate(text.split("\n"), 1) if (words := content.split()))
    for line, words in lines:
        if len(words) != 2 or words[0].upper() not in _SECTIONS or not words[1].isdecimal() or words[1][19:]:
            raise InputError(
                f"line {line}: expected NODES, EDGES or DEMANDS with a count; is the count above too low?"
            )
        name, count = words[0].upper(), int(words[1])
        columns, most = _SECTIONS[name]
        require_within(count, most, name.lower(), line)
        next(lines, None)  # The columns' names.
        rows = [row for _, row in zip(range(count), lines, strict=False)]
        for number, row in rows:
            if len(row) != len(columns.split()):
                raise InputError(f"line {number}: should read `{columns}`, as one of {count} {name.lower()}")
        if len(rows) < count:
            raise InputError(f"line {line}: announces {count} {name.lower()}, but {len(rows)} follow")
        yield name, rows
