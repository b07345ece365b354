"""Reaches the solver service over HTTP, and runs it as a child unless it is given a URL."""

import http.client
import logging
import subprocess
import sys
from urllib.parse import urlsplit

import eventlet

from solvers.service.listener import listen
from solvers.service.protocol import SOLVE_PATH

_RESTART_CHECK_S = 0.5

log = logging.getLogger("flowloom")


class SolverUnreachableError(Exception):
    pass


class SolverChild:
    """We hold the listening socket, so calls wait in its backlog while the child starts or restarts."""

    def __init__(self) -> None:
        self._listener = listen("127.0.0.1", 0, "is the loopback interface up?")
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self._process = self._spawn()

    def keep_alive(self) -> None:
        while True:
            eventlet.sleep(_RESTART_CHECK_S)
            if (status := self._process.poll()) is not None:
                log.warning("the solver service ended with status %d; starting it again", status)
                self.stop()
                self._process = self._spawn()

    def stop(self) -> None:
        self._process.kill()
        self._process.communicate()

    def _spawn(self) -> "subprocess.Popen[bytes]":
        # -P keeps the working folder, where users have a solvers.py of their own, off the import path.
        command = [sys.executable, "-P", "-m", "solvers.service", str(self._listener.fileno())]
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, pass_fds=[self._listener.fileno()], start_new_session=True
        )


class SolverClient:
    def __init__(self, url: str) -> None:
        self._url = url
        self._parts = urlsplit(url)
        self._idle: list[http.client.HTTPConnection] = []

    def post(self, body: bytes, timeout_s: float) -> tuple[int, bytes]:
        """Return the status and the body of the answer."""
        try:
            with eventlet.Timeout(timeout_s, TimeoutError()):
                while self._idle:
                    try:
                        return self._exchange(self._idle.pop(), body)
                    except ConnectionError:
                        continue  # The service closed it while it was idle.
                return self._exchange(http.client.HTTPConnection(self._parts.netloc), body)
        except TimeoutError:
            raise SolverUnreachableError(f"no answer from {self._url} within {timeout_s:g} s") from None
        except (OSError, http.client.HTTPException) as error:
            raise SolverUnreachableError(f"{self._url}: {error}") from None

    def _exchange(self, connection: http.client.HTTPConnection, body: bytes) -> tuple[int, bytes]:
        try:
            path = self._parts.path.rstrip("/") + SOLVE_PATH
            connection.request("POST", path, body, {"Content-Type": "application/json"})
            response = connection.getresponse()
            answer = response.status, response.read()
        except BaseException:
            connection.close()
            raise
        self._idle.append(connection)
        return answer
