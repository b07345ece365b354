"""Reaches the solver service over HTTP, and runs it as a child unless it is given a URL."""

import http.client
import logging
import subprocess
import sys
import time
from typing import Any
from urllib.parse import urlsplit

import eventlet

from controller.routing.solver_session import Answer
from solvers.service.listener import listen

_RESTART_CHECK_S = 0.5
_STARTUP_LIMIT_S = 60.0
_PULSE_TIMEOUT_S = 5.0

log = logging.getLogger("flowloom")


class SolverChild:
    """We hold the listening socket, so calls wait in its backlog while the child starts or restarts."""

    def __init__(self) -> None:
        self._listener = listen("127.0.0.1", 0, "is the loopback interface up?")
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._process = self._spawn()
        self._is_recovering = False
        self._startup_limit_s = _STARTUP_LIMIT_S

    @property
    def is_down(self) -> bool:
        """Whether a call would only wait. While it first starts, that is better than falling back."""
        return self._is_recovering or self._process.poll() is not None

    def keep_alive(self) -> None:
        """Start the child again whenever it ends."""
        while True:
            self._watch()
            self._is_recovering = True
            log.warning("the solver service ended with status %d; starting it again", self._process.wait())
            self.stop()
            self._process = self._spawn()

    def restart(self, why: str) -> None:
        log.warning("ending the solver service: %s", why)
        self._process.kill()

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()

    def _watch(self) -> None:
        """Return when the child has ended, and end it if it stops answering."""
        pulse, patience_ends = SolverClient(self.url, None), time.monotonic() + self._startup_limit_s
        while True:
            eventlet.sleep(_RESTART_CHECK_S)
            if self._process.poll() is not None:
                return
            if not isinstance(pulse.call("/healthz", None, _PULSE_TIMEOUT_S), str):
                patience_ends, self._is_recovering = 0, False
            elif time.monotonic() > patience_ends and self._process.poll() is None:
                if patience_ends:  # It never has. On a slow machine, the same limit would end it again.
                    self._startup_limit_s *= 2
                self.restart("it does not answer")

    def _spawn(self) -> "subprocess.Popen[bytes]":
        # -P keeps the working folder, where users have a solvers.py of their own, off the import path.
        command = [sys.executable, "-P", "-m", "solvers.service", str(self._listener.fileno())]
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, pass_fds=[self._listener.fileno()], start_new_session=True
        )


class _Connection(http.client.HTTPConnection):
    """Sends a request's headers and body in one write, so that the service wakes once."""

    _unsent = b""

    def send(self, data: Any) -> None:
        self._unsent += data

    def getresponse(self) -> http.client.HTTPResponse:
        data, self._unsent = self._unsent, b""
        super().send(data)
        return super().getresponse()


class SolverClient:
    """Keeps its own idle connections, because a new flow waits for every call.

    With urllib3's pool, a call took half as much processor time again, and ``benchmarks.new_flows
    --window 1`` placed a fifth fewer flows a second.
    """

    def __init__(self, url: str, token: str | None) -> None:
        self._url = url
        self._parts = urlsplit(url)
        self._headers = {"Content-Type": "application/json"} | (
            {"Authorization": f"Bearer {token}"} if token else {}
        )
        self._idle: list[http.client.HTTPConnection] = []

    def call(self, path: str, body: bytes | None, timeout_s: float) -> Answer:
        """POST ``body``, or GET where there is none."""
        try:
            with eventlet.Timeout(timeout_s, TimeoutError()):
                while self._idle:
                    try:
                        return self._exchange(self._idle.pop(), path, body)
                    except ConnectionError:
                        continue  # The service closed it while it was idle.
                return self._exchange(_Connection(self._parts.netloc), path, body)
        except TimeoutError:
            return f"no answer from {self._url} within {timeout_s:g} s"
        except (OSError, http.client.HTTPException) as error:
            return f"{self._url}: {error}"

    def _exchange(self, connection: http.client.HTTPConnection, path: str, body: bytes | None) -> Answer:
        try:
            connection.request(
                "POST" if body else "GET", self._parts.path.rstrip("/") + path, body, self._headers
            )
            response = connection.getresponse()
            answer = response.status, response.read()
        except BaseException:
            connection.close()
            raise
        self._idle.append(connection)
        return answer
