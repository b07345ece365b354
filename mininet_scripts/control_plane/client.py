"""``flowloom.Client``: a running controller's API, from Python.

Its calls are public: see docs/reference/python.md.
"""

import os
from collections.abc import Iterable, Mapping
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote, urlencode

from mininet_scripts.control_plane.transport import ControllerError, NoControllerError, Reply, Transport
from topologies.errors import InputError

if TYPE_CHECKING:
    from topologies.model import Network
    from topologies.series.model import Series

_DEFAULT_URL = "http://127.0.0.1:8080"
_USERS_FAULT = (400, 401, 404, 405, 413, 422)


class Client:
    """``url`` may be several, separated by commas. The defaults are FLOWLOOM_API and FLOWLOOM_TOKEN.

    Calls take and return the API's JSON, as dictionaries and lists. A refusal for want of room is an answer.
    Bad input raises InputError, and any other failure ControllerError.
    """

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        url = os.environ.get("FLOWLOOM_API", _DEFAULT_URL) if url is None else url
        urls = [each.strip() for each in url.split(",") if each.strip()] or [url]
        self._transport = Transport(urls, token or os.environ.get("FLOWLOOM_TOKEN"))

    @classmethod
    def _over(cls, transport: Transport) -> Self:
        client = cls(transport.urls[0])
        client._transport = transport
        return client

    def call(self, method: str, path: str, body: object = None) -> Any:
        """Call any route. A request that a leader may have begun is never sent again."""
        transport = self._transport
        reply = transport.exchange(url := transport.leader(), method, path, body)
        if _is_from_a_standby(reply):
            reply = transport.exchange(url := transport.find_leader(), method, path, body)
        if reply.status < HTTPStatus.MULTIPLE_CHOICES or reply.status == HTTPStatus.CONFLICT:
            return reply.body
        reason = reply.body.get("error") if isinstance(reply.body, dict) else None
        if reason is None:
            raise NoControllerError(f"no Flowloom controller answers at {url} (HTTP {reply.status})")
        if reply.status == HTTPStatus.UNAUTHORIZED:
            reason = "the controller wants its token; set FLOWLOOM_TOKEN"
        raise (InputError if reply.status in _USERS_FAULT else ControllerError)(reason)

    # What is there.

    def health(self) -> Any:
        return self._get("/healthz")

    def topology(self) -> Any:
        return self._get("/v1/topology")

    def network(self) -> "Network":
        """Return the switches and links that are up, for the offline calls."""
        from topologies.load import load_network

        return load_network(self.topology())

    def switches(self) -> Any:
        return self._get("/v1/switches")

    def rules(self, node: str) -> Any:
        return self._get(f"{_path('switches', node)}/rules")

    def flows(self, *, limit: int | None = None, search: str | None = None) -> Any:
        return self._get("/v1/flows", limit=limit, search=search)

    def events(self, after: int | None = None) -> Any:
        return self._get("/v1/events", after=after)

    def trace(self, source: str, destination: str, **fields: object) -> Any:
        return self.call("POST", "/v1/trace", {"source": source, "destination": destination, **fields})

    # Traffic, and its routes.

    def traffic(self, window_s: float | None = None) -> Any:
        return self._get("/v1/traffic", window_s=window_s)

    def history(self, window_s: float | None = None, step_s: float | None = None) -> Any:
        return self._get("/v1/traffic/history", window_s=window_s, step_s=step_s)

    def series(self, window_s: float | None = None, step_s: float | None = None) -> "Series":
        """Return the history as an array of steps by N by N, whose nodes are those of ``network``."""
        import numpy as np

        from topologies.series.model import matrix_nodes

        nodes, history = matrix_nodes(self.network()), self.history(window_s, step_s)
        size, places = len(history["nodes"]), [history["nodes"].index(node) for node in nodes]
        matrices = np.array(history["matrices"], dtype=float).reshape(len(history["matrices"]), size, size)
        return matrices[:, places][:, :, places]

    def routes(self) -> Any:
        return self._get("/v1/routes")

    def set_routes(self, routes: Iterable[Mapping[str, object]]) -> Any:
        """Replace all of the user's pair routes, and return once the switches have confirmed them."""
        if isinstance(routes, Mapping | str):
            raise InputError("set_routes takes a list of routes")
        return self.call("PUT", "/v1/routes", {"routes": list(routes)})

    # Reservations and drains.

    def reserve(self, *flows: Mapping[str, object], **fields: object) -> Any:
        return self.call("POST", "/v1/requests", {"flows": flows, **fields})

    def reservations(self, *, limit: int | None = None, search: str | None = None) -> Any:
        return self._get("/v1/requests", limit=limit, search=search)

    def reservation(self, id: str) -> Any:
        return self._get(_path("requests", id))

    def change(self, id: str, **fields: object) -> Any:
        return self.call("PATCH", _path("requests", id), fields)

    def release(self, id: str) -> None:
        self.call("DELETE", _path("requests", id))

    def replan(self, **fields: object) -> Any:
        return self.call("POST", "/v1/replan", fields)

    def drain(self, **fields: object) -> Any:
        return self.call("POST", "/v1/drains", fields)

    def drains(self) -> Any:
        return self._get("/v1/drains")

    def undrain(self, id: str) -> None:
        self.call("DELETE", _path("drains", id))

    def _get(self, path: str, **parameters: object) -> Any:
        query = urlencode({name: value for name, value in parameters.items() if value is not None})
        return self.call("GET", f"{path}?{query}" if query else path)


def _path(collection: str, id_: str) -> str:
    return f"/v1/{collection}/{quote(str(id_), safe='')}"


def _is_from_a_standby(reply: Reply) -> bool:
    return isinstance(reply.body, dict) and (
        reply.status == HTTPStatus.TEMPORARY_REDIRECT or reply.body.get("role") == "standby"
    )
