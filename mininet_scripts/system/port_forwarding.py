"""Lets the user's browser reach a port that lies in a sealed lab or in a virtual machine."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import API_PORT

CHUNK_BYTES = 2**16


class PortForwarder:
    """Joins each connection to 127.0.0.1 with one from ``connect``, for as long as its ``with`` block lasts.

    It listens on ``port`` if that is free, and else on any free one.
    """

    def __init__(self, connect: Callable[[], socket.socket], port: int = API_PORT) -> None:
        self._connect = connect
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except OSError:
            self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"

    def __enter__(self) -> Self:
        in_background(self._accept)
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)  # Closing alone would not wake the thread that accepts.
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                in_background(relay, self._listener.accept()[0], self._connect)


def relay(client: socket.socket, connect: Callable[[], socket.socket]) -> None:
    """Copy both ways until both sides have finished. If nobody answers, hang up on the client."""
    with client, suppress(OSError, LabError), connect() as server:
        answers = in_background(_copy, server, client)
        _copy(client, server)
        answers.join()


def in_background(work: Callable[..., object], *arguments: object) -> threading.Thread:
    """Start a thread that does not keep the process alive."""
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(CHUNK_BYTES):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
