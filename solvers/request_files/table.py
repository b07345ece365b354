"""Requests in a table: a row is a flow, and rows that share an id form one request."""

from collections.abc import Callable, Collection

from solvers.request import Flow, Request
from solvers.request_files.destination_lists import split_destinations
from solvers.request_files.forms import FlowForm, RequestForm, flow_between_nodes
from topologies.errors import InputError, located
from topologies.fields import BANDWIDTH, DESTINATIONS, OF_FLOWS, REQUEST_ID, SOURCE, Choices, is_nothing
from topologies.forms import validate
from topologies.limits import MAX_FLOWS, require_within
from topologies.tables import Header, read_table

MEANINGS = (*OF_FLOWS, REQUEST_ID)


def read_request_table(
    text: str, header: Header, nodes: Collection[str], choices: Choices, note: Callable[[str], None]
) -> list[Request]:
    rows = read_table(text, header, MEANINGS, (SOURCE, DESTINATIONS, BANDWIDTH), choices, note)
    require_within(len(rows), MAX_FLOWS, "flows")
    flows: dict[str, list[Flow]] = {}
    for count, (line, fields) in enumerate(rows, 1):
        with located(f"line {line}"):
            name = fields.pop("id", None) if header.has(REQUEST_ID) else f"r{count}"
            if "destinations" in fields:
                fields["destinations"] = split_destinations(str(fields["destinations"]), nodes)
            if is_nothing(str(fields.get("class", ""))):
                fields.pop("class", None)
            flow = validate(FlowForm, fields)
            if name is None:
                raise InputError("id is missing; repeat it on every row of a request")
            form = validate(RequestForm, {"id": name, "flows": [flow]})
            flows.setdefault(form.id, []).append(flow_between_nodes(flow, nodes))
    return [Request(name, tuple(members)) for name, members in flows.items()]
