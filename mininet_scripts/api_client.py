"""The controller's API, as seen from a lab's own network namespace."""

import http.client
import json
import socket
from pathlib import Path
from typing import Any, NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.namespaces import socket_in
from mininet_scripts.plan import API_PORT

_TIMEOUT_S = 90


class Reply(NamedTuple):
    status: int
    body: Any


class ApiClient:
    def __init__(self, namespace: Path, port: int = API_PORT, token: str | None = None) -> None:
        self._namespace = namespace
        self._port = port
        self._headers = {"Content-Type": "application/json"} | (
            {"Authorization": f"Bearer {token}"} if token else {}
        )

    def call(self, method: str, path: str, body: object = None) -> Reply:
        """Send ``body`` as JSON, or as it is if it is bytes."""
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        connection = http.client.HTTPConnection("127.0.0.1", self._port)
        with socket_in(self._namespace, socket.AF_INET, socket.SOCK_STREAM) as connection.sock:
            connection.sock.settimeout(_TIMEOUT_S)
            try:
                connection.sock.connect((connection.host, connection.port))
                connection.request(method, path, data, self._headers)
                response = connection.getresponse()
                return Reply(response.status, json.loads(response.read() or "null"))
            except (OSError, http.client.HTTPException) as error:
                raise LabError(f"the controller's API does not answer: {error}") from None

    def get(self, path: str) -> Any:
        reply = self.call("GET", path)
        if reply.status != http.client.OK:
            raise LabError(f"GET {path} answered {reply.status}: {reply.body}")
        return reply.body

    def is_healthy(self) -> bool:
        """Whether the controller is up and its solver service answers."""
        try:
            return bool(self.get("/healthz")["solver"] == "ok")
        except LabError:
            return False
