"""Requests in a table: a row is a flow, and rows that share an id form one request."""

import time
from collections.abc import Callable

from solvers.request import Flow, Request
from solvers.request_files.destination_lists import split_names
from solvers.request_files.forms import AvoidingFlowForm, Names, RequestForm, flow_between_nodes
from solvers.request_files.times import TIME_FIELDS
from topologies.errors import InputError, located
from topologies.fields import (
    BANDWIDTH,
    DESTINATIONS,
    OF_FLOWS,
    REQUEST_ID,
    SOURCE,
    Choices,
    Meaning,
    is_nothing,
)
from topologies.forms import validate
from topologies.limits import MAX_FLOWS, require_within
from topologies.tables import Header, read_table
from topologies.units import SECONDS

MEANINGS = (
    *OF_FLOWS,
    REQUEST_ID,
    Meaning("avoid_links", "avoid_links"),
    Meaning("avoid_nodes", "avoid_nodes"),
    Meaning("starts_at", "starts_at"),
    Meaning("ends_at", "ends_at"),
    Meaning("duration_s", "duration_s", (), SECONDS),
)


def read_request_table(
    text: str, header: Header, names: Names, choices: Choices, note: Callable[[str], None]
) -> list[Request]:
    rows = read_table(text, header, MEANINGS, (SOURCE, DESTINATIONS, BANDWIDTH), choices, note)
    require_within(len(rows), MAX_FLOWS, "flows")
    flows: dict[str, list[Flow]] = {}
    forms: dict[str, RequestForm] = {}
    lists = {"destinations": names.switch_of, "avoid_links": names.links, "avoid_nodes": names.switch_of}
    for count, (line, fields) in enumerate(rows, 1):
        with located(f"line {line}"):
            name = fields.pop("id", None) if header.has(REQUEST_ID) else f"r{count}"
            for field, known in lists.items():
                if field in fields:
                    cell = str(fields[field])
                    is_empty = field != "destinations" and cell not in known and is_nothing(cell)
                    fields[field] = [] if is_empty else split_names(field, cell, known)
            if is_nothing(str(fields.get("class", ""))):
                fields.pop("class", None)
            cells = {field: fields.pop(field) for field in TIME_FIELDS if field in fields}
            times = {field: cell for field, cell in cells.items() if not is_nothing(str(cell))}
            flow = validate(AvoidingFlowForm, fields)
            if name is None:
                raise InputError("id is missing; repeat it on every row of a request")
            form = validate(RequestForm, {"id": name, "flows": [flow], **times})
            if forms.setdefault(form.id, form).span(0) != form.span(0) and times:
                raise InputError(f"request {form.id!r} has other times in its first row")
            flows.setdefault(form.id, []).append(flow_between_nodes(flow, names))
    now = time.time()
    return [forms[name].request(members, now) for name, members in flows.items()]
