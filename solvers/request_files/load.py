"""Turns what a user gives as REQUESTS into requests on a network. See docs/formats.md."""

import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated

from pydantic import RootModel

from solvers.request import Request
from solvers.request_files.forms import FlowForm, RequestForm, flow_between_nodes
from solvers.request_files.table import read_request_table
from topologies.documents import lines_from
from topologies.errors import FieldError, FieldPath, InputError, located
from topologies.forms import Count, Form, readable_up_to, validate
from topologies.limits import MAX_FLOWS, require_within
from topologies.model import Network
from topologies.published import published_draft
from topologies.readers.draft import Draft
from topologies.readers.formats import Format, detect_format, parse_file
from topologies.text import read_text

FORMAT_VERSION = 1


class _FileForm(Form):
    version: Annotated[Count, readable_up_to(FORMAT_VERSION)] = FORMAT_VERSION
    requests: list[RequestForm]


def read_requests(
    source: str | os.PathLike[str], network: Network, encoding: str | None, note: Callable[[str], None]
) -> list[Request]:
    """Read a file, or the demands of ``sndlib:NAME``. ``note`` is told what was dropped or guessed."""
    if isinstance(source, str) and source.casefold().startswith("sndlib:"):
        with located(source):
            return _from_demands(published_draft("sndlib", source.partition(":")[2]), network.node, note)
    path = Path(source)
    text = read_text(path, encoding, network.node, note)
    with located(path):
        kind = detect_format(text, path.suffix)
        if kind is Format.CSV:
            return read_request_table(text, network.node, note)
        content = parse_file(text, kind)
        if isinstance(content, Draft):
            return _from_demands(content, network.node, note)
        with lines_from(text):
            return requests_from_document(content, network.node)


def requests_from_document(data: object, nodes: Collection[str]) -> list[Request]:
    """Validate a list of requests, an object with ``version`` and ``requests``, or a single request."""
    requests: dict[str, Request] = {}
    flow_count = 0
    for path, form in _forms(data):
        flow_count += len(form.flows)
        require_within(flow_count, MAX_FLOWS, "flows")
        if form.id in requests:
            raise FieldError(f"two requests have the id {form.id!r}", (*path, "id"))
        try:
            flows = [
                flow_between_nodes(flow, nodes, (*path, "flows", i)) for i, flow in enumerate(form.flows)
            ]
        except FieldError as error:
            raise FieldError(f"request {form.id!r}: {error}", error.path) from None
        requests[form.id] = Request(form.id, tuple(flows))
    return list(requests.values())


def _forms(data: object) -> list[tuple[FieldPath, RequestForm]]:
    if not isinstance(data, dict):
        return [((i,), form) for i, form in enumerate(validate(RootModel[list[RequestForm]], data).root)]
    if "nodes" in data:
        raise InputError("holds a network, not requests; NETWORK comes first, then REQUESTS")
    if "id" in data or "flows" in data:
        return [((), validate(RequestForm, data))]
    return [(("requests", i), form) for i, form in enumerate(validate(_FileForm, data).requests)]


def _from_demands(draft: Draft, nodes: Collection[str], note: Callable[[str], None]) -> list[Request]:
    if not draft.demands:
        raise InputError("holds no demands or terminals to use as requests")
    require_within(len(draft.demands), MAX_FLOWS, "flows")
    requests: dict[str, Request] = {}
    for name, source, destinations, mbps, line in draft.demands:
        with located(f"demand {name!r}" if line is None else f"line {line}"):
            if name in requests:
                raise InputError(f"two demands have the id {name!r}")
            form = validate(
                FlowForm, {"source": source, "destinations": destinations, "bandwidth_mbps": mbps}
            )
            requests[name] = Request(name, (flow_between_nodes(form, nodes),))
    for text in draft.demand_notes:
        note(text)
    return list(requests.values())
