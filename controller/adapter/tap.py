"""Takes Flowloom's messages off a switch's connection before Ryu reads them.

Ryu makes two system calls for a message, parses all of it, and queues it for each app. A tap stands in
for the socket: it reads in bulk, decodes what the core needs, and lets through what Ryu or another app
listens for.
"""

import logging
import socket
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from eventlet.greenio import GreenSocket
from ryu.base.app_manager import Datapath  # Importing its own module first runs into a cycle.
from ryu.controller.handler import MAIN_DISPATCHER
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as of

from controller.adapter.decode import Reader, auxiliary_connection, connected, reader_of
from controller.adapter.pump import Pump
from controller.switches.messages import Event

_READ_BYTES = 2**15
_BUFFER = memoryview(bytearray(_READ_BYTES))  # A fresh one for each read would fragment the heap.
# Ryu keeps its own list of ports, and logs errors.
_ALWAYS_FOR_RYU = (of.OFPT_PORT_STATUS, of.OFPT_ERROR)

log = logging.getLogger("flowloom")


class Listener(Protocol):
    def connect(self, datapath: Any) -> None: ...

    def handle(self, datapath: Any, events: Sequence[Event]) -> None: ...

    def in_one_turn(self, work: Callable[[], None]) -> None: ...


def tap_connections(listener: Listener) -> None:
    """Call before Ryu starts to listen. From then on, each datapath's ``socket`` is a Tap."""
    serve, pump = Datapath.serve, Pump(listener.in_one_turn) if Pump.is_available() else None

    def serve_through_tap(datapath: Any) -> None:
        # Mininet probes a controller with telnet, and crashes if the HELLO's random xid is not valid UTF-8.
        datapath.xid = 0
        datapath.socket = Tap(datapath, listener, pump)
        serve(datapath)

    Datapath.serve = serve_through_tap


class Tap:
    """The listener hears of a switch once Ryu has finished the handshake, and then gets its events in order.

    Ryu is given one message at a time, and deals with it before it asks for more. So the handshake ends
    exactly between two messages.
    """

    def __init__(self, datapath: Any, listener: Listener, pump: Pump | None = None) -> None:
        self._datapath = datapath
        self._socket = datapath.socket
        self._is_plain = type(self._socket) is GreenSocket  # Without TLS.
        self._listener = listener
        self._pump = pump if self._is_plain else None
        self._announced = False
        self._has_ended = False
        self._data = b""
        self._at = 0
        self._for_ryu = b""
        self._read_since_pause = 0
        self._backlog: deque[bytes] = deque()
        self._writer: Any = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def recv(self, size: int) -> bytes:
        """Block until there is something for Ryu, serving the listener meanwhile."""
        while not self._for_ryu:
            self._for_ryu = self._sift()
            if self._for_ryu:
                break
            if self._has_ended:
                return b""
            if self._pump and self._announced:
                self._pump.serve(self._socket.fileno(), self._read_ready, self._socket.gettimeout())
                if not (self._for_ryu or self._has_ended):
                    raise TimeoutError  # Ryu looks whether it has closed the connection, and reads on.
            else:
                self._read()
        data, self._for_ryu = self._for_ryu[:size], self._for_ryu[size:]
        return data

    def write(self, data: bytes) -> None:
        """Never wait, so that a switch that stops reading holds up no other."""
        if self._writer is None and self._is_plain:
            try:
                data = data[self._socket.fd.send(data) :]
            except BlockingIOError:
                pass
            except OSError:
                self.hang_up()
                return
        if data:
            self._backlog.append(data)
            if self._writer is None:
                self._writer = hub.spawn(self._write_backlog)

    def sendall(self, data: bytes) -> None:
        """Ryu's messages join the same queue, so that neither cuts into one of the other's."""
        self.write(data)
        if self._writer is not None:
            self._writer.wait()

    def _write_backlog(self) -> None:
        try:
            while self._backlog:
                self._socket.sendall(self._backlog.popleft())
        except (OSError, EOFError):  # Also after Ryu's socket_timeout, when half a message may be out.
            self._backlog.clear()
            self.hang_up()
        self._writer = None

    def hang_up(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _read(self) -> None:
        if self._read_since_pause >= _READ_BYTES:  # A socket that always has more never yields by itself.
            self._read_since_pause = 0
            hub.sleep(0)
        received = self._socket.recv(_READ_BYTES)
        self._read_since_pause += len(received)
        self._take(received)

    def _read_ready(self) -> bool:
        """Say whether Ryu's thread may sleep on."""
        try:
            self._take(_BUFFER[: self._socket.fd.recv_into(_BUFFER)])
        except BlockingIOError:
            return True
        except OSError:
            self._has_ended = True
        self._for_ryu = self._sift()
        return not (self._for_ryu or self._has_ended)

    def _take(self, received: bytes | memoryview) -> None:
        self._data, self._at, self._has_ended = self._data[self._at :] + received, 0, not received

    def _sift(self) -> bytes:
        """Deal with the whole messages that have been read, up to the first one for Ryu. Return that."""
        datapath, data = self._datapath, self._data
        is_open = self._announced or datapath.state == MAIN_DISPATCHER
        events: list[Event] = []
        if is_open and not self._announced:
            self._announced = True
            self._listener.connect(datapath)
            events.append(connected(datapath))
        for_ryu, at = b"", self._at
        while not for_ryu and at + of.OFP_HEADER_SIZE <= len(data):
            # As in Ryu, a length that is too small counts as that of a header.
            end = at + max(of.OFP_HEADER_SIZE, data[at + 2] << 8 | data[at + 3])
            if end > len(data):
                break
            message, at = data[at:end], end
            if not is_open and (auxiliary := auxiliary_connection(message)):
                # Ryu would take it for a second switch, so its handshake is left unfinished.
                is_open = self._announced = True
                self._listener.connect(datapath)
                events.append(auxiliary)
                continue
            reader = reader_of(message) if is_open else None
            if reader and (event := self._decode(reader, message)):
                events.append(event)
            if reader is None or self._is_awaited(reader, message[1]):
                for_ryu = message
        self._at = at
        if events:
            self._listener.handle(datapath, events)
        return for_ryu

    def _decode(self, reader: Reader, message: bytes) -> Event | None:
        try:
            return reader.read(message, self._datapath.id or 0)
        except Exception as error:  # Ryu's parsers raise all kinds.
            text = "ignored a malformed message of type %d from switch %016x: %s"
            log.warning(text, message[1], self._datapath.id or 0, error)
            return None

    def _is_awaited(self, reader: Reader, kind: int) -> bool:
        """Apps may start and stop listening at any time."""
        return bool(
            self._datapath.ofp_brick.observers.get(reader.ryu_event)
            or kind in _ALWAYS_FOR_RYU
            or (kind == of.OFPT_ECHO_REPLY and self._datapath.unreplied_echo_requests)
        )
