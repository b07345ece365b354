"""A link to a line, without a header: NetworkX's and igraph's edge lists, and Rocketfuel's weights."""

import ast
import re
from pathlib import Path

from topologies.errors import InputError
from topologies.fields import Choices, Record
from topologies.tables import is_row_of_totals
from topologies.tabular.counts import without_counts
from topologies.tabular.doubts import require_edge_list
from topologies.tabular.rows import Listing, Rows, is_whole

_SUFFIXES = (".csv", ".tsv", ".edges", ".edgelist", ".el", ".ncol", ".intra", ".xlsx", ".xls", ".ods")


def chosen_ends(choices: Choices) -> tuple[int, int] | None:
    """Return the places of the source and the target, if the user has given them by number."""
    source, target = (choices[end].name if end in choices else "" for end in ("source", "target"))
    if not (is_whole(source) or is_whole(target)):
        return None
    if not (is_whole(source) and is_whole(target)) or len({0, int(source), int(target)}) < 3:
        raise InputError("give --field source=N and --field target=N as two columns, counting from 1")
    return int(source) - 1, int(target) - 1


def read_edge_list(rows: Rows, file_name: str, ends: tuple[int, int] | None, notes: list[str]) -> Listing:
    """The columns are called 1, 2, 3, ..."""
    nodes: list[str] = []
    if rows and is_row_of_totals(last := rows[-1][1], [*last, ""][:2]):
        notes.append(f"rows of totals skipped, by line: {rows[-1][0]}")
        rows = rows[:-1]
    if ends is None and not (rows and all(_has_braces(cells) for _, cells in rows)):
        with_counts, (rows, nodes) = rows, without_counts(rows, notes)
        plain = [(line, cells[:2] if _has_braces(cells) else cells) for line, cells in rows]
        require_edge_list(plain, with_counts, Path(file_name).suffix.lower() in _SUFFIXES)
    ends = ends or (0, 1)
    return Listing([_record(line, cells, ends) for line, cells in rows], str(max(ends) + 2), nodes)


def _has_braces(cells: list[str]) -> bool:
    return len(cells) > 2 and cells[2].startswith("{")


def _record(line: int, cells: list[str], ends: tuple[int, int]) -> Record:
    names = dict(zip(ends, ("source", "target"), strict=True))
    plain = cells[:2] if _has_braces(cells) else cells
    fields: dict[str, object] = {names.get(at, str(at + 1)): cell for at, cell in enumerate(plain) if cell}
    if _has_braces(cells):
        try:
            written = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", " ".join(cells[2:])[:10_000])
            fields = {str(name): value for name, value in ast.literal_eval(written).items()} | fields
        except (ValueError, SyntaxError, AttributeError, TypeError, RecursionError, MemoryError):
            raise InputError(f"line {line}: cannot read the fields in braces") from None
    return Record(line, fields)
