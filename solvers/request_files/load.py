"""Turns what a user gives as REQUESTS into requests on a network. See docs/reference/formats.md."""

import os
import time
from collections.abc import Callable, Mapping
from typing import Annotated

from pydantic import RootModel

from solvers.request import Request
from solvers.request_files.forms import AvoidingFlowForm, Names, RequestForm, flow_between_nodes
from solvers.request_files.hosts import between_switches, names_in
from solvers.request_files.other_names import with_our_names
from solvers.request_files.table import MEANINGS, read_request_table
from topologies.documents import lines_from
from topologies.errors import FieldError, FieldPath, InputError, located
from topologies.fields import BANDWIDTH, DESTINATIONS, SOURCE, Choices, read_choices
from topologies.forms import Count, Form, readable_up_to, validate
from topologies.limits import MAX_FLOWS, require_within
from topologies.model import Network
from topologies.published import published_draft
from topologies.readers.draft import Draft
from topologies.readers.formats import Format, open_file, parse_file, require_no_choices
from topologies.readers.sizes import require_few_lines
from topologies.series.bare import read_bare
from topologies.series.demands import demands_of, with_node_ids
from topologies.series.labelled import read_labelled
from topologies.series.model import Places
from topologies.tables import find_header

FORMAT_VERSION = 2  # It adds a request's times.


class _FileForm(Form):
    version: Annotated[Count, readable_up_to(FORMAT_VERSION)] = FORMAT_VERSION
    requests: list[RequestForm]


def read_requests(
    source: str | os.PathLike[str],
    network: Network,
    encoding: str | None,
    note: Callable[[str], None],
    fields: Mapping[str, str] | None = None,
) -> list[Request]:
    """Read a file, or the demands of ``sndlib:NAME``. ``note`` is told what was dropped or guessed."""
    choices, names = read_choices(fields, MEANINGS), network.switch_of
    if isinstance(source, str) and source.casefold().startswith("sndlib:"):
        with located(source):
            require_no_choices(choices, "SNDlib")
            return _from_demands(published_draft("sndlib", source.partition(":")[2]), network, note)
    with open_file(os.fspath(source), encoding, names, note) as (_, text, kind):
        if kind is Format.CSV:
            requests = _from_table(text, network, choices, note)
        elif isinstance(content := parse_file(text, kind, choices), Draft):
            requests = _from_demands(content, network, note)
        else:
            with lines_from(text):
                requests = requests_from_document(with_our_names(content, choices, note), names_in(network))
    return between_switches(requests, network, note)


def _from_table(text: str, network: Network, choices: Choices, note: Callable[[str], None]) -> list[Request]:
    require_few_lines(text, MAX_FLOWS, "flows")
    header = find_header(text, MEANINGS, choices)
    is_list = header.has(SOURCE) and header.has(DESTINATIONS) and header.has(BANDWIDTH)
    if not is_list and (matrix := _matrix(text, network, choices, note)):
        return _from_demands(matrix, network, note)
    if not header.columns:
        raise InputError(
            "found no header row; a list needs the columns source, destinations and bandwidth_mbps, "
            "and a matrix the network's nodes as its labels"
        )
    return read_request_table(text, header, names_in(network), choices, note)


def _matrix(text: str, network: Network, choices: Choices, note: Callable[[str], None]) -> Draft | None:
    series = read_bare(text, text.split("\n"), Places(network), choices, note)
    if series is None:
        return read_labelled(text, network.switch_of, choices, note)
    if len(series) > 1:
        note(f"holds {len(series)} matrices, of which the first is used; `flowloom evaluate` takes them all")
    draft = Draft()
    draft.add_demands(demand for matrix in series[:1] for demand in demands_of(matrix, network))
    return draft


def requests_from_document(data: object, names: Names) -> list[Request]:
    """Validate a list of requests, an object with ``version`` and ``requests``, or a single request."""
    requests: dict[str, Request] = {}
    flow_count, now = 0, time.time()
    for path, form in _forms(data):
        flow_count += len(form.flows)
        require_within(flow_count, MAX_FLOWS, "flows")
        if form.id in requests:
            raise FieldError(f"two requests have the id {form.id!r}", (*path, "id"))
        try:
            flows = [
                flow_between_nodes(flow, names, (*path, "flows", i)) for i, flow in enumerate(form.flows)
            ]
        except FieldError as error:
            raise FieldError(f"request {form.id!r}: {error}", error.path) from None
        requests[form.id] = form.request(flows, now)
    return list(requests.values())


def _forms(data: object) -> list[tuple[FieldPath, RequestForm]]:
    if not isinstance(data, dict):
        return [((i,), form) for i, form in enumerate(validate(RootModel[list[RequestForm]], data).root)]
    if "nodes" in data:
        raise InputError("holds a network, not requests; NETWORK comes first, then REQUESTS")
    if "id" in data or "flows" in data:
        return [((), validate(RequestForm, data))]
    return [(("requests", i), form) for i, form in enumerate(validate(_FileForm, data).requests)]


def _from_demands(draft: Draft, network: Network, note: Callable[[str], None]) -> list[Request]:
    if not draft.demands:
        raise InputError("holds no demands or terminals to use as requests")
    require_within(len(draft.demands), MAX_FLOWS, "flows")
    requests: dict[str, Request] = {}
    names = names_in(network)
    for name, source, destinations, mbps, line in with_node_ids(draft, network).demands:
        with located(f"demand {name!r}" if line is None else f"line {line}"):
            if name in requests:
                raise InputError(f"two demands have the id {name!r}")
            form = validate(
                AvoidingFlowForm, {"source": source, "destinations": destinations, "bandwidth_mbps": mbps}
            )
            requests[name] = Request(name, (flow_between_nodes(form, names),))
    for text in draft.demand_notes:
        note(text)
    return list(requests.values())
