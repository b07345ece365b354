"""A square traffic matrix: a row for each source, and a column for each destination."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence

from topologies.errors import InputError, located, unknown
from topologies.fields import Choices, is_nothing
from topologies.limits import MAX_FLOWS, require_within
from topologies.model import LinkNamer
from topologies.readers.draft import Demand, Draft
from topologies.table_numbers import Numbers
from topologies.tables import HEADER_WITHIN, cells_by_line, likeliest_separator
from topologies.units import RATE, scaled, split_value

_Rows = list[tuple[int, list[str]]]


def read_matrix(
    text: str, nodes: Sequence[str], names: Collection[str], choices: Choices, note: Callable[[str], None]
) -> Draft | None:
    """Return ``None`` if it is no matrix. Without labels it has ``nodes``, in order; labels are ``names``."""
    separator = likeliest_separator(text)
    rows = [(line, cells) for line, cells in cells_by_line(text, separator) if not cells[0].startswith("#")]
    if not (shape := _bare(rows, nodes, note) or _labelled(rows, names)):
        return None
    titles, labels, rows = shape
    for label in labels:
        if label not in names:
            raise InputError(unknown("node", label, names))
    asked = 0  # Counted first, since reading them is slow. The diagonal may be full.
    for line, cells in rows:
        asked += sum(cell.lstrip("0.,")[:1].isdigit() for cell in cells[1:]) - 1
        require_within(asked, MAX_FLOWS, "flows", line)
    factor = _factor(titles, choices, note)
    numbers = Numbers((split_value(cell)[0] for _, cells in rows for cell in cells[1:]), separator, note)
    draft = Draft()
    draft.add_demands(_demands(rows, labels, numbers, factor))
    return draft


def _bare(
    rows: _Rows, nodes: Sequence[str], note: Callable[[str], None]
) -> tuple[list[str], Sequence[str], _Rows] | None:
    if len(rows) < 2 or not all(len(cells) == len(rows) for _, cells in rows):
        return None
    if not all(cell and _is_amount(cell) for cell in rows[0][1] + rows[-1][1]):
        return None
    if len(rows) != len(nodes):
        raise InputError(
            f"is a matrix of {len(rows)} rows without labels, but the network has {len(nodes)} nodes"
        )
    note("the matrix has no labels, so its rows and columns are the network's nodes in order")
    return [], nodes, [(line, [node, *cells]) for node, (line, cells) in zip(nodes, rows, strict=True)]


def _labelled(rows: _Rows, names: Collection[str]) -> tuple[list[str], Sequence[str], _Rows] | None:
    """Return the text above and in the corner, the columns' labels, and the rows with their labels."""
    folded = {name.casefold() for name in names}
    for start, (_, cells) in enumerate(rows[: min(HEADER_WITHIN, len(rows) - 1)]):
        top = cells[: max(place for place, cell in enumerate(cells, 1) if cell)]
        below, width = rows[start + 1 :], len(rows[start + 1][1])
        if 2 * sum(cell.casefold() in folded for cell in top[1:]) < max(2, len(top) - 1):
            continue
        if 2 * sum(map(_is_amount, below[0][1][1:])) < width - 1:
            continue
        titles = [cell for _, above in rows[:start] for cell in above]
        if top[0] not in names:
            return [*titles, top[0]], top[1:], below
        if width > len(top):
            return titles, top, below
        if len(below) == len(top):
            return titles, top, [(line, [label, *row]) for label, (line, row) in zip(top, below, strict=True)]
    return None


def _is_amount(cell: str) -> bool:
    number, unit = split_value(cell)
    return is_nothing(cell) or (
        bool(re.match(r"[-+.,]*\d", number)) and (not unit or bool(RATE.factor(unit)))
    )


def _factor(titles: Sequence[str], choices: Choices, note: Callable[[str], None]) -> float:
    if "bandwidth" in choices and choices["bandwidth"].factor:
        return choices["bandwidth"].factor
    for word in re.findall(r"[^\W_]+/s\w*|[^\W_]+ps\b", " ".join(titles), re.IGNORECASE):
        if factor := RATE.factor(word):
            return factor
    note("the matrix is read in Mbit/s; if not, give a flag such as --field bandwidth=:kbps")
    return 1.0


def _demands(rows: _Rows, labels: Sequence[str], numbers: Numbers, factor: float) -> Iterator[Demand]:
    namer, seen = LinkNamer(), set()
    if len(set(labels)) < len(labels):
        raise InputError("two columns have the same label")
    for line, (source, *cells) in rows:
        with located(f"line {line}"):
            if source in seen:
                raise InputError(f"{source!r} has a row already")
            if len(cells) < len(labels) or any(cells[len(labels) :]):
                raise InputError(f"has {len(cells)} values for {len(labels)} columns")
            seen.add(source)
            amounts = [
                (to, _mbps(cell, numbers, factor))
                for to, cell in zip(labels, cells, strict=False)
                if cell != "0"
            ]
        yield from (Demand(namer.name(source, to), source, (to,), mbps, line) for to, mbps in amounts)


def _mbps(cell: str, numbers: Numbers, factor: float) -> float:
    if is_nothing(cell):
        return 0.0
    number, unit = split_value(cell)
    plain = numbers.plain(number)
    if not (_is_amount(cell) and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", plain)):
        raise InputError(f"{cell[:40]!r} is no rate")
    return scaled(float(plain), RATE.factor(unit) or factor)
