"""Requests in CSV: a row is a flow, and rows that share an id form one request."""

import re
from collections.abc import Callable, Collection

from solvers.request import Flow, Request
from solvers.request_files.destination_lists import split_destinations
from solvers.request_files.forms import FlowForm, RequestForm, flow_between_nodes
from topologies.errors import InputError, located
from topologies.forms import validate
from topologies.limits import MAX_FLOWS, require_within
from topologies.table_numbers import Numbers
from topologies.tables import Row, read_table

_REQUIRED = ("source", "destinations", "bandwidth_mbps")
_SPELLINGS = {name: name for name in ("id", *_REQUIRED, "max_delay_ms", "class")} | {
    "request": "id",
    "request_id": "id",
    "src": "source",
    "destination": "destinations",
    "destination_s": "destinations",
    "dst": "destinations",
    "target": "destinations",
    "targets": "destinations",
    "traffic_class": "class",
}
_UNITS = {"bandwidth_mbps": re.compile(r"(Mb(ps|/s|it/s|it)|mbps)$"), "max_delay_ms": re.compile("ms$")}
_NO_VALUE = {"-", "\u2013", "\u2014", "na", "n/a", "nan", "none", "null"}


def read_request_table(text: str, nodes: Collection[str], note: Callable[[str], None]) -> list[Request]:
    table = read_table(text, _SPELLINGS, _REQUIRED, note)
    rows: list[Row] = []
    for row in table.rows:
        if not _is_row_of_units(row):
            rows.append(Row(row.line, _tidy(row.cells)))
        require_within(len(rows), MAX_FLOWS, "flows", row.line)
    amounts = (row.cells[column] for row in rows for column in _UNITS if column in row.cells)
    numbers = Numbers(amounts, table.separator, note)
    flows: dict[str, list[Flow]] = {}
    for count, (line, cells) in enumerate(rows, 1):
        with located(f"line {line}"):
            name = cells.pop("id", None) if "id" in table.columns else f"r{count}"
            flow = _flow_form(cells, numbers, nodes)
            if name is None:
                raise InputError("id is missing; repeat it on every row of a request")
            form = validate(RequestForm, {"id": name, "flows": [flow]})
            flows.setdefault(form.id, []).append(flow_between_nodes(flow, nodes))
    return [Request(name, tuple(members)) for name, members in flows.items()]


def _is_row_of_units(row: Row) -> bool:
    units = [name in _UNITS and _UNITS[name].match(cell.strip("[]()")) for name, cell in row.cells.items()]
    return bool(units) and all(units)


def _tidy(cells: dict[str, str]) -> dict[str, str]:
    """Drop a unit that repeats the heading's, and the signs for "nothing" in optional columns."""
    return {
        column: _UNITS[column].sub("", cell).strip() if column in _UNITS else cell
        for column, cell in cells.items()
        if column not in ("max_delay_ms", "class") or cell.casefold() not in _NO_VALUE
    }


def _flow_form(cells: dict[str, str], numbers: Numbers, nodes: Collection[str]) -> FlowForm:
    fields: dict[str, object] = dict(cells)
    for column in _UNITS:
        if column in cells:
            with located(column):
                fields[column] = numbers.plain(cells[column])
    if "destinations" in cells:
        fields["destinations"] = split_destinations(cells["destinations"], nodes)
    return validate(FlowForm, fields)
