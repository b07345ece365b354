"""Calls a running controller's API for the command line."""

import http.client
import json
import os
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from solvers.service.access import TOKEN_VARIABLE
from topologies.errors import InputError

_TIMEOUT_S = 600
_ADVICE = "give its address with --api"
_USERS_FAULT = (400, 401, 404, 413, 422)


class ControllerError(Exception):
    """The controller cannot be reached, or cannot do what was asked."""


def call(url: str, method: str, path: str, body: object = None) -> Any:
    """Return the answer's JSON. A rejected request is an answer, and not an error."""
    try:
        parts = urlsplit(url)
        if parts.scheme != "http" or not parts.hostname:
            raise ValueError
        connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=_TIMEOUT_S)
    except (ValueError, http.client.InvalidURL):
        raise InputError(f"the API's address should look like http://127.0.0.1:8080, not {url!r}") from None
    headers = {"Content-Type": "application/json"}
    if token := os.environ.get(TOKEN_VARIABLE):
        headers["Authorization"] = f"Bearer {token}"
    try:
        connection.request(
            method, parts.path.rstrip("/") + path, None if body is None else json.dumps(body), headers
        )
        response = connection.getresponse()
        answer = json.loads(response.read() or "null")
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise ControllerError(f"no Flowloom controller answers at {url} ({error}); {_ADVICE}") from None
    finally:
        connection.close()
    if response.status < HTTPStatus.BAD_REQUEST or response.status == HTTPStatus.CONFLICT:
        return answer
    reason = answer.get("error") if isinstance(answer, dict) else None
    if reason is None:
        raise ControllerError(f"no Flowloom controller answers at {url} (HTTP {response.status}); {_ADVICE}")
    if response.status == HTTPStatus.UNAUTHORIZED:
        reason = f"the controller wants its token; set {TOKEN_VARIABLE}"
    raise (InputError if response.status in _USERS_FAULT else ControllerError)(reason)
