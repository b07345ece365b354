"""Carries many streams over the one serial line between the host and the guest."""

import socket
import struct
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import count
from multiprocessing.connection import Connection
from queue import SimpleQueue

from mininet_scripts.system.port_forwarding import CHUNK_BYTES, in_background

_HEADER = struct.Struct("!IB")


class _Kind(IntEnum):
    OPEN = 0
    DATA = 1  # With no bytes, it ends this direction of the stream.
    TAKEN = 2
    REFUSED = 3


@dataclass
class _Stream:
    number: int
    socket: socket.socket
    chunks: SimpleQueue[bytes] = field(default_factory=SimpleQueue)
    receipts: SimpleQueue[bool] = field(default_factory=SimpleQueue)


class Wire:
    """The host opens streams, and the guest accepts them in the same order. Each is a socket at both ends.

    A stream sends its next chunk only when the last one was taken, so one that nobody reads neither
    holds up the others nor piles up in memory. When the line breaks, every stream ends.
    """

    def __init__(self, line: Connection) -> None:
        self._line = line
        self._sending = threading.Lock()
        self._numbers = count()
        self._streams: dict[int, _Stream] = {}
        self._opened: SimpleQueue[socket.socket] = SimpleQueue()
        in_background(self._dispatch)

    def open(self) -> socket.socket:
        stream, theirs = self._add(next(self._numbers))
        self._send(stream, _Kind.OPEN)
        in_background(self._carry, stream)
        return theirs

    def accept(self) -> socket.socket:
        return self._opened.get()

    def _add(self, number: int) -> tuple[_Stream, socket.socket]:
        ours, theirs = socket.socketpair()
        self._streams[number] = stream = _Stream(number, ours)
        return stream, theirs

    def _dispatch(self) -> None:
        with suppress(EOFError, OSError):
            while message := self._line.recv_bytes():
                number, kind = _HEADER.unpack_from(message)
                if kind == _Kind.OPEN:
                    stream, theirs = self._add(number)
                    in_background(self._carry, stream)
                    self._opened.put(theirs)
                elif kind == _Kind.DATA:
                    self._streams[number].chunks.put(message[_HEADER.size :])
                else:
                    self._streams[number].receipts.put(kind == _Kind.TAKEN)
        with self._sending:
            self._line.close()
        for stream in list(self._streams.values()):
            _abandon(stream)

    def _carry(self, stream: _Stream) -> None:
        with stream.socket:
            delivery = in_background(self._deliver, stream)
            with suppress(OSError):
                while chunk := stream.socket.recv(CHUNK_BYTES):
                    self._send(stream, _Kind.DATA, chunk)
                    if not stream.receipts.get():
                        stream.socket.shutdown(socket.SHUT_RD)
                        break
            self._send(stream, _Kind.DATA)
            delivery.join()
        del self._streams[stream.number]

    def _deliver(self, stream: _Stream) -> None:
        while chunk := stream.chunks.get():
            try:
                stream.socket.sendall(chunk)
                self._send(stream, _Kind.TAKEN)
            except OSError:
                self._send(stream, _Kind.REFUSED)
        with suppress(OSError):
            stream.socket.shutdown(socket.SHUT_WR)

    def _send(self, stream: _Stream, kind: _Kind, chunk: bytes = b"") -> None:
        try:
            with self._sending:
                self._line.send_bytes(_HEADER.pack(stream.number, kind) + chunk)
        except OSError:
            _abandon(stream)


def _abandon(stream: _Stream) -> None:
    stream.chunks.put(b"")
    stream.receipts.put(False)
