"""Signs that a table is no edge list, although its first two columns could be read as one."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from topologies.errors import InputError
from topologies.fields import is_nothing, squashed
from topologies.tables import Header
from topologies.tabular.rows import (
    Rows,
    ends_in,
    is_counter,
    is_number,
    is_one_network,
    is_whole,
    lists_neighbours,
)
from topologies.text import natural_order
from topologies.units import split_value

_MOST_CELLS = 12


def require_edge_list(rows: Rows, with_counts: Rows, is_promised: bool) -> None:
    """``with_counts`` also has any rows at the top that were taken for counts.

    ``is_promised`` says that the file's name is that of a table, so that less is needed to believe it.
    """
    checks = (_grids, _shape, _lists, _names, _other_columns, _strays, _graph)
    doubt = next((text for check in checks for text in check(rows)), None) if rows else "it has no rows"
    doubt = doubt or next(_coordinates(with_counts), None)
    if not (doubt or is_promised or len(rows[0][1]) > 2 or len(ends_in(rows)) < 2 * len(rows)):
        doubt = "no two lines share a node"
    if doubt:
        raise InputError(
            f"is no network that Flowloom reads: {doubt}. An edge list needs the columns source and target; "
            "name them in a header, or give flags such as --field source=1 --field target=2"
        )


def _grids(rows: Rows) -> Iterator[str]:
    body = [cells[not is_number(cells[0]) :] for _, cells in rows[not is_number(rows[0][1][-1]) :]]
    if (
        len(body) > 2
        and len(body[0]) > 1
        and all(re.fullmatch(r"[-+]?[01](\.0*)?", c) for row in body for c in row)
    ):
        yield "it holds only zeros and ones, as an incidence table does, and is no adjacency matrix"
    if len(rows[0][1]) > 3 and not rows[0][1][0]:
        yield "it looks like a matrix, but its rows and columns do not have the same labels"
    side = math.isqrt(len(rows[0][1]))
    if side > 2 and all(len(c) == side**2 and not "".join(c[:: side + 1]).strip("0.") for _, c in rows):
        yield "it seems to hold a traffic matrix on each line, and NETWORK comes first"


def _shape(rows: Rows) -> Iterator[str]:
    for line, cells in rows:
        if not 2 <= len(cells) <= _MOST_CELLS:
            yield f"line {line} has {len(cells)} {'cell' if len(cells) == 1 else 'cells'}"
    line, cells = rows[0]
    for cell in cells[2:]:
        if not (is_nothing(cell) or is_number(split_value(cell)[0])):
            yield f"line {line} has {cell[:40]!r} where a link has its figures"


def _lists(rows: Rows) -> Iterator[str]:
    """An adjacency list comes in many forms, of which only the plainest can be told for sure."""
    if len(rows) > 3 and lists_neighbours(rows):
        yield "its Nth row seems to list the neighbours of node N; put that node in front"
    first, widths = [cells[0] for _, cells in rows], {len(cells) for _, cells in rows}
    if len(rows) < 2 or not _are_distinct(first):
        return
    names, further = ends_in(rows), [cell for _, cells in rows for cell in cells[2:] if cell]
    if all(map(is_whole, [*names, *further])):
        highest = max(map(int, names)) + len(further)
        may_be_nodes = max(widths) > 3 or all(int(cell) <= highest for cell in further)
    else:
        may_be_nodes = not all(is_number(split_value(cell)[0]) for cell in further)
    if len(widths) > 1 and may_be_nodes:
        yield "its rows differ in length like an adjacency list's, which needs a row for every node"
    weighted = {
        (cells[0], other, weight)
        for _, cells in rows
        for other, weight in zip(cells[1::2], cells[2::2], strict=False)
    }
    if max(widths) > 4 and all((other, node, weight) in weighted for node, other, weight in weighted):
        yield "it seems to be an adjacency list with a figure after each neighbour"


def _names(rows: Rows) -> Iterator[str]:
    for line, cells in rows:
        for name in (name for name in cells[:2] if name and not name.isalnum()):
            is_torn = sum(map(name.count, "([{")) != sum(map(name.count, ")]}"))
            if is_torn or name.endswith(":") or not squashed(name) or re.search(r"->|--|=", name):
                yield f"line {line} has {name[:40]!r} where a link has a node"
    ends_in_number = [{bool(re.search(r"\s[\d.]+$", c[end])) for _, c in rows[:100]} for end in (0, 1)]
    if ends_in_number == [{False}, {True}] and len(rows) > 2:
        yield "further columns seem to hide in the second, behind another separator"


def _other_columns(rows: Rows) -> Iterator[str]:
    """In a list of nodes, and in one of links that have numbers, the first column names each row."""
    first, second = ([cells[place] for _, cells in rows] for place in (0, 1))
    if len(rows) < 2 or not _are_distinct(first):
        return
    if set(first).isdisjoint(second):
        is_of_two_kinds = all(map(is_number, second)) and (
            not any(map(is_number, first)) or all(map(is_whole, first)) != all(map(is_whole, second))
        )
        if is_of_two_kinds or (len(set(second)) > 1 and len(rows) > 2):
            yield "it seems to list nodes, or to name each row in its first column"
    if is_counter(first) and all(len(cells) > 2 for _, cells in rows):
        pairs = [(cells[1], cells[2]) for _, cells in rows]
        is_chained = not set(second).isdisjoint(third for _, third in pairs)
        if (is_chained and is_one_network(pairs)) or any(map(str.__eq__, first, second)):
            yield "its first column seems to number the rows"


def _strays(rows: Rows) -> Iterator[str]:
    """A title, a header, a total or an end mark has nothing in common with the links."""
    uses = Counter(name for _, cells in rows for name in set(cells[:2]))
    for (line, cells), others in ((rows[0], rows[1:]), (rows[-1], rows[:-1])):
        is_apart = all(uses[name] == 1 for name in cells[:2])
        are_numbers = [all(map(is_number, ends_in(part))) for part in ([(line, cells)], others)]
        if is_apart and others and (len(others) > 1 or are_numbers == [False, True]):
            yield f"line {line} has {cells[0][:40]!r} and {cells[1][:40]!r}, which no other line names"


def _graph(rows: Rows) -> Iterator[str]:
    """Columns of other numbers seldom make one network, and often join a node to itself."""
    width, loops = len(rows[0][1]), sum(cells[0] == cells[1] for _, cells in rows)
    has_diagonal = all(cells[at : at + 1] in (["0"], ["0.0"]) for at, (_, cells) in enumerate(rows[:4]))
    if len(rows) > 2 and width > 3 and (has_diagonal or 4 * loops >= len(rows)):
        yield "it looks like a matrix, but is not square, or has a damaged cell"
    if not all(map(is_number, ends_in(rows))):
        return
    if len(rows) == 2 and width > 3 and len(rows[1][1]) == width:
        columns = list(zip(rows[0][1], rows[1][1], strict=True))
        if is_one_network(columns) and is_counter(sorted({*rows[0][1], *rows[1][1]}, key=natural_order)):
            yield "it seems to have a link in each column"
    if 4 * loops >= len(rows):
        yield "many of its rows would join a node to itself"
    first = [cells[0] for _, cells in rows]
    if _are_distinct(first) and not is_one_network([(cells[0], cells[1]) for _, cells in rows]):
        yield "its first column names each row, and as links the rows would not make one network"


def _coordinates(rows: Rows) -> Iterator[str]:
    """Small ones look just like the names of nodes. Of edge lists, only a line or a ring may count up."""
    table = [cells for _, cells in rows[len(rows[0][1]) == 1 :]]  # A count of nodes may stand above.
    if len(table) > 1 and all(len(cells) > 2 and is_number(cells[2]) for cells in table):
        table.sort(key=lambda cells: natural_order(cells[0]))
        ids, seconds = ([cells[place] for cells in table] for place in (0, 1))
        if is_counter(ids) and seconds not in ([*ids[1:], last] for last in (ids[0], str(int(ids[-1]) + 1))):
            yield "its first column counts the rows, so it may list nodes and their coordinates"


def _are_distinct(names: Sequence[str]) -> bool:
    return len(set(names)) == len(names)


def require_single_names(lines: dict[str, int]) -> None:
    """``lines`` has a line on which each node of an edge list is named."""
    for name, line in lines.items():
        parts = re.findall(r"[^\s,;|\[\]'\"]+", name)
        if len(parts) > 1 and _are_distinct(parts) and all(part in lines for part in parts):
            raise InputError(f"line {line}: {name[:40]!r} is several nodes; give each link a row of its own")


def require_one_table(text: str, header: Header) -> None:
    """A list of nodes often stands below that of the links, after an empty line."""
    below = text.split("\n", header.line)[-1]
    match = re.search(r"\n[ \t,;|]*\n\W{0,3}(id|name|nodes?|node[ _]?id|switches)\W", below, re.IGNORECASE)
    if match and squashed(match[1]) != squashed(header.headings[0]):
        line = header.line + below.count("\n", 0, match.start(1)) + 1
        raise InputError(f"line {line}: a second table seems to start here; keep only that of the links")
