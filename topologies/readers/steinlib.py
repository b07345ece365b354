"""SteinLib's STP format, and the subset of it that the PACE 2018 challenge used."""

from collections import Counter
from collections.abc import Iterator

from topologies.errors import InputError
from topologies.limits import MAX_LINKS, MAX_NODES, require_within
from topologies.readers.draft import Demand, Draft, read_number

# The instances have no bandwidth, so the tree asks for little enough to fit everywhere.
_TREE_MBPS = 1.0
_COUNTED = {"e": "edges", "a": "arcs", "t": "terminals"}
_READ_SECTIONS = ("graph", "terminals")


def read_steinlib(text: str) -> Draft:
    """Read weights as link costs, and one demand from the root or first terminal to the others."""
    draft = Draft()
    terminals: list[tuple[str, int]] = []
    promised: dict[str, tuple[int, int]] = {}
    found: Counter[str | None] = Counter()
    for words, line in _statements(text, draft.notes):
        match words:
            case ["nodes", count] if not draft.nodes:
                require_within(_whole(count, line), MAX_NODES, "nodes", line)
                for number in range(1, int(count) + 1):
                    draft.add_node(line, id=str(number))
            case ["edges" | "arcs" | "terminals" as what, count]:
                require_within(_whole(count, line), MAX_LINKS, what, line)
                promised[what] = int(count), line
            case ["e" | "a", source, target, weight]:
                ends = {"source": _node(source, draft, line), "target": _node(target, draft, line)}
                draft.add_link(line, cost=read_number(weight, "a weight", line), **ends)
            case ["t" | "root" as role, node]:
                terminals.insert(0 if role == "root" else len(terminals), (_node(node, draft, line), line))
            case _:
                raise InputError(
                    f"line {line}: cannot read {' '.join(words)[:60]!r} as part of a Steiner tree problem"
                )
        found[_COUNTED.get(words[0])] += 1
    _require_whole_file(promised, found)
    draft.directed = bool(found["arcs"])
    names = list(dict.fromkeys(name for name, _ in terminals))
    if len(names) > 1:
        draft.demands.append(Demand("terminals", names[0], tuple(names[1:]), _TREE_MBPS, terminals[0][1]))
    return draft


def _statements(text: str, notes: list[str]) -> Iterator[tuple[list[str], int]]:
    """Yield the lower-case words and the number of each line in the sections that are read."""
    section, opened = None, 0
    for line, content in enumerate(text.split("\n"), 1):
        match content.partition("#")[0].lower().split():
            case ["section", *title]:
                section, opened = " ".join(title), line
                if section not in (*_READ_SECTIONS, "comment", "comments"):
                    notes.append(f"section ignored: {section[:40]}")
            case ["end"]:
                section = None
            case [_, *_] as words if section in _READ_SECTIONS:
                yield words, line
    if section is not None:
        raise InputError(f"line {opened}: the section has no END; is the file cut short?")


def _require_whole_file(promised: dict[str, tuple[int, int]], found: Counter[str | None]) -> None:
    for what, (count, line) in promised.items():
        if found[what] != count:
            raise InputError(f"line {line}: announces {count} {what}, but {found[what]} follow")
    if found["edges"] and found["arcs"]:
        raise InputError("edges (E) and arcs (A) cannot be mixed")


def _whole(text: str, line: int) -> int:
    if not (text.isdecimal() and len(text) < 20):
        raise InputError(f"line {line}: expected a whole number, not {text[:40]!r}")
    return int(text)


def _node(text: str, draft: Draft, line: int) -> str:
    number = _whole(text, line)
    if not 1 <= number <= len(draft.nodes):
        raise InputError(f"line {line}: unknown node {number}; the nodes run from 1 to {len(draft.nodes)}")
    return str(number)
