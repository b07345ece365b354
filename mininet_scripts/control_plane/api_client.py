"""The controller's API, as seen from a lab's own network namespace."""

import http.client
import json
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import API_PORT
from mininet_scripts.system.namespaces import socket_in
from mininet_scripts.system.programs import wait_for

_TIMEOUT_S, _PROMPT_S = 90, 2
_TAKEOVER_PAUSE_S = 0.005


class Reply(NamedTuple):
    status: int
    body: Any


class ApiClient:
    """Of several ``ports``, it asks the leader's."""

    def __init__(
        self,
        namespace: Path,
        ports: Sequence[int] = (API_PORT,),
        token: str | None = None,
        timeout_s: float = _TIMEOUT_S,
    ) -> None:
        self._namespace = namespace
        self._ports = ports
        self._successor: int | None = None
        self._timeout_s = timeout_s
        self._headers = {"Content-Type": "application/json"} | (
            {"Authorization": f"Bearer {token}"} if token else {}
        )

    def call(self, method: str, path: str, body: object = None) -> Reply:
        """Send ``body`` as JSON, or as it is if it is bytes."""
        return self._call(self.leaders_port(), method, path, body, self._timeout_s)

    @contextmanager
    def awaiting_takeover(self, port: int) -> Iterator[None]:
        """Ask only this standby, as soon as it leads. A frozen leader would hold up every call."""
        self._successor = port
        try:
            yield
        finally:
            self._successor = None

    def leaders_port(self) -> int:
        if self._successor:
            return wait_for(
                partial(self._leader_among, [self._successor]), "a leader", pause_s=_TAKEOVER_PAUSE_S
            )
        if len(self._ports) > 1:
            return wait_for(partial(self._leader_among, self._ports), "a leader")
        return self._ports[0]

    def _leader_among(self, ports: Sequence[int]) -> int | None:
        for port in ports:
            with suppress(LabError):
                if self._call(port, "GET", "/healthz", None, _PROMPT_S).body.get("role") == "leader":
                    return port
        return None

    def _call(self, port: int, method: str, path: str, body: object, timeout_s: float) -> Reply:
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        connection = http.client.HTTPConnection("127.0.0.1", port)
        with socket_in(self._namespace, socket.AF_INET, socket.SOCK_STREAM) as connection.sock:
            connection.sock.settimeout(timeout_s)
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
