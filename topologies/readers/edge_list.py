"""A link to a line: CSV with a header, NetworkX's and igraph's edge lists, and Rocketfuel's weights."""

import ast
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from topologies.errors import InputError
from topologies.fields import OF_LINKS, SOURCE, TARGET, Choice, Choices, Fields, Meaning, Record
from topologies.limits import MAX_LINKS, MAX_NODES, require_within
from topologies.readers.attributes import PORTS
from topologies.readers.draft import Draft
from topologies.readers.sizes import require_few_lines
from topologies.table_numbers import Numbers
from topologies.tables import Row, cells_by_line, find_header, likeliest_separator, read_table
from topologies.units import split_value

_SUFFIXES = (".csv", ".tsv", ".edges", ".edgelist", ".el", ".ncol", ".intra", ".xlsx", ".xls", ".ods")
_MEANINGS = (SOURCE, TARGET, *OF_LINKS, *PORTS)
_ID = Meaning("link", "id")
_TYPE = Meaning(
    "type", "type", flaw=lambda value: None if _is_way(value) else "it is not Directed or Undirected"
)
_NO_NETWORK = "is no network that Flowloom reads; an edge list needs the columns source and target"


def read_edge_list(text: str, file_name: str, choices: Choices) -> Draft:
    require_few_lines(text, MAX_LINKS, "links")
    draft, meanings = Draft(), (*_MEANINGS, _ID, _TYPE)
    header = find_header(text, meanings, choices)
    # Nodes may be called u, v or start, so a header without both ends needs more to show for itself.
    if (header.has(SOURCE) and header.has(TARGET)) or any(
        c.rank < 2 or c.meaning.measure for c in header.columns
    ):
        ends = [header.headings.index(c.name) for c in header.columns if c.meaning in (SOURCE, TARGET)]
        _require_few_nodes(cells_by_line(text, header.separator, header.line), ends[:2])
        rows = read_table(text, header, meanings, (SOURCE, TARGET), choices, draft.notes.append)
    else:
        rows = _bare_rows(text, file_name, choices, draft.notes)
    ways = {str(row.values.pop("type", "")).casefold() for row in rows}
    ids = Counter(row.values.get("id") for row in rows)
    if any(count > 1 for id_, count in ids.items() if id_):
        raise InputError("rows share an id; if these are requests, NETWORK comes first, then REQUESTS")
    nodes = {row.values[end]: row.line for row in rows for end in ("source", "target") if end in row.values}
    for name, line in nodes.items():
        draft.add_node(line, id=name)
    for line, values in rows:
        draft.add_link(line, **values)
    arcs = Counter((link.get("source"), link.get("target")) for link in draft.links)
    twice = all(arcs[target, source] == count for (source, target), count in arcs.items())
    draft.directed = draft.pairs_links = ways == {"directed"} or (twice and ways != {"undirected"})
    return draft


def _require_few_nodes(rows: Iterable[tuple[int, list[str]]], ends: Sequence[int]) -> None:
    """A pass of its own, since reading the rows' figures takes ten times as long."""
    names: set[str] = set()
    for line, cells in rows:
        if cells[0][:1] not in ("#", "%"):
            names.update(cells[end] for end in ends if end < len(cells))
            require_within(len(names), MAX_NODES, "nodes", line)


def _is_way(value: object) -> bool:
    return str(value).casefold() in ("directed", "undirected")


def _bare_rows(text: str, file_name: str, choices: Choices, notes: list[str]) -> list[Row]:
    """Without a header, the columns after the two ends are called 3, 4, ..."""
    separator = likeliest_separator(text)
    _require_few_nodes(cells_by_line(text, separator), (0, 1))
    records = [
        _record(line, cells)
        for line, cells in cells_by_line(text, separator)
        if cells[0][:1] not in ("#", "%")
    ]
    if not _is_edge_list(records, file_name):
        raise InputError(_NO_NETWORK)
    has_third = any("3" in record.fields for record in records)
    if has_third and all(choice.name != "3" for choice in choices.values()):
        flag, factor = ("delay", 1.0) if "latenc" in file_name.casefold() else ("cost", None)
        if flag not in choices:
            choices = {**choices, flag: Choice("3", factor)}
            unit = " in ms" if factor else ""
            notes.append(
                f"column 3 is read as {flag}{unit}; if not, give a flag such as --field capacity=3:Mbps"
            )
    amounts = (str(value) for _, fields in records for name, value in fields.items() if name.isdecimal())
    plain = Numbers(amounts, separator, notes.append).plain
    found = Fields(records, _MEANINGS, choices, plain=plain)
    notes += found.notes + found.dropped("link")
    return [Row(record.line or 0, values) for record, values in zip(records, found.values, strict=True)]


def _record(line: int, cells: list[str]) -> Record:
    fields: dict[str, object] = {str(place): cell for place, cell in enumerate(cells[2:], 3) if cell}
    if cells[2:] and cells[2].startswith("{"):
        try:
            written = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", " ".join(cells[2:])[:10_000])
            fields = {str(name): value for name, value in ast.literal_eval(written).items()}
        except (ValueError, SyntaxError, AttributeError, TypeError, RecursionError, MemoryError):
            raise InputError(f"line {line}: cannot read the fields in braces") from None
    return Record(
        line, fields | {end: cell for end, cell in zip(("source", "target"), cells, strict=False) if cell}
    )


def _is_edge_list(records: list[Record], file_name: str) -> bool:
    """Any two words would do for a link, so a file whose name promises none must show more."""
    if not records or any(len(record.fields) > 12 for record in records[:10]):
        return False
    first = records[0].fields
    numbers = [split_value(str(value))[0] for name, value in first.items() if name.isdecimal()]
    if "target" not in first or not all(re.fullmatch(r"[-+\d.,eE]+", number) for number in numbers):
        return False
    numbered = [
        {bool(re.search(r"\s[\d.]+$", str(record.fields.get(end)))) for record in records[:100]}
        for end in ("source", "target")
    ]
    if numbered == [{False}, {True}] and len(records) > 2:
        return False  # As in "a,b 10", where further columns hide in the targets' names.
    ends = Counter(record.fields.get(end) for record in records for end in ("source", "target"))
    return Path(file_name).suffix.lower() in _SUFFIXES or len(first) > 2 or max(ends.values()) > 1
