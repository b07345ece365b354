"""Networks, requests and traffic for the Python API: from names, files or Python values."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from solvers.calendar import as_date
from solvers.ledger import to_bits
from solvers.request import Flow, Request, span_of
from solvers.request_files.hosts import between_switches, names_in
from solvers.request_files.load import read_requests, requests_from_document
from topologies import load
from topologies.errors import InputError, printable
from topologies.model import Network
from topologies.series.load import TrafficSource, load_series
from topologies.series.model import Series

NetworkSource = str | os.PathLike[str] | Mapping[str, Any]
RequestSource = str | os.PathLike[str] | Iterable[Request | Mapping[str, Any]]

_MAX_SCALE = 1e9

log = logging.getLogger("flowloom")


def load_network(
    source: NetworkSource,
    *,
    encoding: str | None = None,
    fields: Mapping[str, str] | None = None,
    two_way: bool = False,
) -> Network:
    """Load a built-in name, a file or a node-link dictionary. Its ``notes`` say what was defaulted.

    A Python file is run. ``fields`` maps the file's own, as in ``{"delay": "LinkDelay:us"}``.
    """
    return load.load_network(source, encoding, fields=fields, two_way=two_way, run_python=True)


def load_requests(
    source: RequestSource,
    network: Network,
    *,
    scale: float = 1.0,
    encoding: str | None = None,
    fields: Mapping[str, str] | None = None,
) -> list[Request]:
    """Read requests and check them against ``network``, with every bandwidth multiplied by ``scale``.

    What was dropped or guessed is logged as a warning.
    """
    _require_scale(scale)
    if isinstance(source, str | os.PathLike):
        requests = read_requests(
            source, network, encoding, lambda note: log.warning(printable(f"{source}: {note}")), fields
        )
    else:
        items = [source] if isinstance(source, Request) else source
        document = items if isinstance(items, Mapping) else list(map(_as_written, items))
        requests = requests_from_document(document, names_in(network))
        requests = between_switches(requests, network, lambda note: log.warning(printable(note)))
    if scale == 1:
        return requests
    return [replace(r, flows=tuple(_scaled(flow, scale, r.id) for flow in r.flows)) for r in requests]


def load_traffic(
    source: TrafficSource,
    network: Network | NetworkSource,
    *,
    scale: float = 1.0,
    fields: Mapping[str, str] | None = None,
    encoding: str | None = None,
) -> Series:
    """Return a series of matrices as an array of steps by N by N, in Mbit/s, multiplied by ``scale``.

    ``source`` is a file, a folder, an array or a name such as ``gravity``. Rows are sources, in the order of
    ``matrix_nodes``. What was dropped or guessed is logged as a warning.
    """
    _require_scale(scale)
    name = source if isinstance(source, str | os.PathLike) else "the traffic"
    return load_series(
        source,
        network if isinstance(network, Network) else load_network(network),
        lambda note: log.warning(printable(f"{name}: {note}")),
        scale=scale,
        fields=fields,
        encoding=encoding,
    )


def _require_scale(scale: float) -> None:
    if not 0 < scale <= _MAX_SCALE:
        raise InputError(f"scale must be above 0 and at most {_MAX_SCALE:g}, not {scale:g}")


def _as_written(request: object) -> object:
    """Turn a Request back into its written form, so that it meets the same checks as one from a file."""
    if not isinstance(request, Request):
        return request
    if any(flow.protect or flow.keep for flow in request.flows):
        log.warning(printable(f"request {request.id!r}: protect and keep are for live requests, and ignored"))
    flows = [
        {
            "source": flow.source,
            "destinations": flow.destinations,
            "bandwidth_mbps": flow.bandwidth_mbps,
            "max_delay_ms": flow.max_delay_ms,
            "class": flow.traffic_class,
            "avoid_links": flow.avoid_links,
            "avoid_nodes": flow.avoid_nodes,
        }
        for flow in request.flows
    ]
    start, end = map(as_date, span_of(request))
    return {"id": request.id, "flows": flows, "starts_at": start, "ends_at": end}


def _scaled(flow: Flow, scale: float, request_id: str) -> Flow:
    mbps = round(flow.bandwidth_mbps * scale, 6)
    if flow.bandwidth_mbps and not to_bits(mbps):
        raise InputError(f"scale {scale:g} leaves request {request_id!r} with less than 1 bit/s")
    return replace(flow, bandwidth_mbps=mbps)
