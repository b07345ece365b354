"""Accepts connections so that no crowd of HTTP clients, and no lack of files, ends a server.

Eventlet's web server waits for a client for ever, and both it and Ryu stop at the first failed accept().
"""

import errno
import io
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NoReturn

import eventlet
import eventlet.wsgi
from ryu.lib import hub

from solvers.service.clients import TICK_S, Client, Clients


def guard_ryus_servers() -> None:
    """Call before Ryu starts to listen. Its web server draws on the same files, whichever port it has."""

    def serve_switches(server: Any) -> NoReturn:
        while True:
            hub.spawn(server.handle, *_accept(server.server))

    def serve_apps(server: Any) -> NoReturn:
        serve_http(server.server, server.handle, log=_RyusLog())

    hub.StreamServer.serve_forever = serve_switches
    hub.WSGIServer.serve_forever = serve_apps


def serve_http(listener: socket.socket, application: Callable[..., Any], log: object = None) -> NoReturn:
    server = eventlet.wsgi.Server(
        listener, listener.getsockname(), application, log, protocol=_Http, log_output=bool(log), debug=False
    )
    listener.listen(socket.SOMAXCONN)  # Those who find no room wait there, where they cost us no file.
    while True:
        accepted, address = _accept(listener)
        while not _clients().make_room():
            eventlet.sleep(TICK_S)
        connection = _Connection(accepted)
        _clients().add(connection.client)
        hub.spawn(_converse, server, connection, address)
        eventlet.sleep(0)  # One that was dropped for it closes its file now.


@cache
def _clients() -> Clients:
    def keep_time() -> NoReturn:
        while True:
            eventlet.sleep(TICK_S)
            clients.tick()

    clients = Clients()
    hub.spawn(keep_time)
    return clients


def _accept(listener: socket.socket) -> tuple[socket.socket, Any]:
    while True:
        try:
            return listener.accept()
        except OSError as error:
            _clients().accept_failed(error)
            eventlet.sleep(TICK_S)


def _converse(server: Any, connection: "_Connection", address: Any) -> None:
    try:
        with suppress(OSError):
            server.process_request([address, connection, eventlet.wsgi.STATE_IDLE])
    finally:
        _clients().discard(connection.client)
        connection.close()
        connection.client.hang_up = _nothing_to_do  # Or else each would keep the other alive.


def _nothing_to_do() -> None:
    pass


class _ClientGoneError(ConnectionResetError):
    pass


class _RyusLog:
    def write(self, text: str) -> None:
        if not isinstance(sys.exception(), _ClientGoneError):  # Eventlet would log a traceback for each.
            hub.LoggingWrapper().write(text)


class _Http(eventlet.wsgi.HttpProtocol):  # type: ignore[misc]
    def handle_one_request(self) -> None:
        self.wfile.flush()
        eventlet.sleep(0)  # Or else a client that always has its next request ready would stall the switches.
        self.connection.client.restart()
        super().handle_one_request()

    def handle_one_response(self) -> None:
        if _clients().are_crowded:
            self.close_connection = True
        try:
            super().handle_one_response()
        finally:
            self.environ.pop("eventlet.set_idle", None)  # It refers back to us, and would outlast the client.


class _Connection:
    """A socket whose files run the client's clock. An app that takes over the socket itself is not timed."""

    def __init__(self, accepted: socket.socket) -> None:
        self._socket = accepted
        self._is_dropped = False
        self.client = Client(self._hang_up)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def makefile(self, mode: str, _buffering: int) -> io.BufferedIOBase:
        return io.BufferedReader(_Stream(self)) if "r" in mode else io.BufferedWriter(_Stream(self))

    def wait_for(self, transfer: Callable[[Any], int], buffer: Any) -> int:
        self.client.is_awaited = True
        try:
            count = transfer(buffer)
        except ConnectionError as error:
            raise _ClientGoneError(*error.args) from None
        finally:
            self.client.is_awaited = False
        if self._is_dropped:  # At a plain end of file, eventlet would carry out the half that it has read.
            raise _ClientGoneError(errno.ECONNRESET, "the client was too slow")
        self.client.moved(count)
        return count

    def _hang_up(self) -> None:
        self._is_dropped = True
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)


class _Stream(io.RawIOBase):
    def __init__(self, connection: _Connection) -> None:
        self._connection = connection

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._connection.wait_for(self._connection.recv_into, buffer)

    def write(self, buffer: Any) -> int:
        return self._connection.wait_for(self._connection.send, buffer)
