"""Calls a running controller's API for the command line. Of several controllers, it finds the leader."""

import http.client
import json
import os
import time
from contextlib import closing, suppress
from http import HTTPStatus
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from solvers.service.access import TOKEN_VARIABLE
from topologies.errors import InputError

_TIMEOUT_S, _PROMPT_S = 600, 1.0
_ELECTION_S, _RETRY_S = 5.0, 0.05
_ADVICE = "give its address with --api"
_USERS_FAULT = (400, 401, 404, 413, 422)


class ControllerError(Exception):
    """The controller cannot be reached, or cannot do what was asked."""


class _Answer(NamedTuple):
    status: int
    body: Any


def call(urls: str, method: str, path: str, body: object = None) -> Any:
    """Return the answer's JSON. A rejected request is an answer, and not an error.

    ``urls`` are separated by commas. A request that a leader may have begun is never sent again.
    """
    given = [url.strip() for url in urls.split(",") if url.strip()] or [urls]
    for url in given:
        _connection(url, _PROMPT_S)
    url = _find_leader(given) if len(given) > 1 else given[0]
    answer = _exchange(url, method, path, body, _TIMEOUT_S)
    if _is_from_a_standby(answer):
        url = _find_leader(list(dict.fromkeys([url, *given])))
        answer = _exchange(url, method, path, body, _TIMEOUT_S)
    if answer.status < HTTPStatus.MULTIPLE_CHOICES or answer.status == HTTPStatus.CONFLICT:
        return answer.body
    reason = answer.body.get("error") if isinstance(answer.body, dict) else None
    if reason is None:
        raise ControllerError(f"no Flowloom controller answers at {url} (HTTP {answer.status}); {_ADVICE}")
    if answer.status == HTTPStatus.UNAUTHORIZED:
        reason = f"the controller wants its token; set {TOKEN_VARIABLE}"
    raise (InputError if answer.status in _USERS_FAULT else ControllerError)(reason)


def _is_from_a_standby(answer: _Answer) -> bool:
    return isinstance(answer.body, dict) and (
        answer.status == HTTPStatus.TEMPORARY_REDIRECT or answer.body.get("role") == "standby"
    )


def _find_leader(urls: list[str]) -> str:
    """Wait out an election. A leader that has lost etcd may have been deposed, so it is the last choice."""
    deadline = time.monotonic() + _ELECTION_S
    while True:
        healths: dict[str, dict[str, Any]] = {}
        for url in urls:
            with suppress(ControllerError):
                if isinstance(health := _exchange(url, "GET", "/healthz", None, _PROMPT_S).body, dict):
                    if health.get("role") == "leader" and health.get("etcd") == "ok":
                        return url
                    healths[url] = health
        if not healths:
            raise ControllerError(f"no Flowloom controller answers at {' or '.join(urls)}; {_ADVICE}")
        if leading := [url for url, health in healths.items() if health.get("role") != "standby"]:
            return leading[0]
        if time.monotonic() > deadline:
            raise ControllerError(_why_no_leader(*next(iter(healths.items()))))
        urls = list(dict.fromkeys([*urls, *(str(h["leader"]) for h in healths.values() if "leader" in h)]))
        time.sleep(_RETRY_S)


def _why_no_leader(url: str, health: dict[str, Any]) -> str:
    if health.get("etcd") != "ok":
        return f"{url} is a standby, and no leader answers: {health.get('etcd')}"
    return f"{url} is a standby, and its leader does not answer at {health.get('leader', 'any address')}"


def _connection(url: str, timeout_s: float) -> http.client.HTTPConnection:
    try:
        parts = urlsplit(url)
        if parts.scheme != "http" or not parts.hostname:
            raise ValueError
        return http.client.HTTPConnection(parts.hostname, parts.port, timeout=timeout_s)
    except (ValueError, http.client.InvalidURL):
        raise InputError(f"the API's address should look like http://127.0.0.1:8080, not {url!r}") from None


def _exchange(url: str, method: str, path: str, body: object, timeout_s: float) -> _Answer:
    headers = {"Content-Type": "application/json"}
    if token := os.environ.get(TOKEN_VARIABLE):
        headers["Authorization"] = f"Bearer {token}"
    with closing(_connection(url, timeout_s)) as connection:
        try:
            data = None if body is None else json.dumps(body)
            connection.request(method, urlsplit(url).path.rstrip("/") + path, data, headers)
            response = connection.getresponse()
            return _Answer(response.status, json.loads(response.read() or "null"))
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise ControllerError(f"no Flowloom controller answers at {url} ({error}); {_ADVICE}") from None
