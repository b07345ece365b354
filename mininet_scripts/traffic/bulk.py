"""TCP connections that send as fast as they can, timed at the receiver."""

import socket
import threading
import time
from contextlib import suppress
from typing import Self

from mininet_scripts.errors import LabError
from mininet_scripts.running.lab import Lab

_CHUNK = bytes(2**16)
_LONGEST_S = 120.0


class BulkTransfer:
    """Sends from ``with`` to the end of the block, and for two minutes at most."""

    def __init__(
        self, lab: Lab, source: int | str, target: int | str, port: int, congestion_control: str | None = None
    ) -> None:
        self._received = 0
        self._deadline = time.monotonic() + _LONGEST_S
        self._client = lab.socket(source, socket.SOCK_STREAM)
        with lab.socket(target, socket.SOCK_STREAM) as server:
            try:
                if congestion_control:
                    self._client.setsockopt(
                        socket.IPPROTO_TCP, socket.TCP_CONGESTION, congestion_control.encode()
                    )
                server.bind(("", port))
                server.listen()
                for waiting in (server, self._client):
                    waiting.settimeout(10)
                self._client.connect((lab.address(target), port))
                self._served = server.accept()[0]
            except OSError as error:
                self._client.close()
                raise LabError(f"no TCP connection from host {source} to host {target}: {error}") from None
        self.source_port: int = self._client.getsockname()[1]
        self._threads = [threading.Thread(target=work) for work in (self._send, self._receive)]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for end, thread in zip((self._client, self._served), self._threads, strict=True):
            self._deadline = 0.0
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            thread.join()
        self._client.close()
        self._served.close()

    @property
    def received_bits(self) -> int:
        return 8 * self._received

    def measure_mbps(self, seconds: float) -> float:
        """Watch for so long, and return the rate at which its payload arrived."""
        return total_mbps([self], seconds)

    def _send(self) -> None:
        with suppress(OSError):
            while time.monotonic() < self._deadline:
                self._client.sendall(_CHUNK)

    def _receive(self) -> None:
        with suppress(OSError):
            while time.monotonic() < self._deadline and (chunk := self._served.recv(2**20)):
                self._received += len(chunk)


def total_mbps(transfers: list[BulkTransfer], seconds: float) -> float:
    """Watch for so long, and return the rate at which their payload arrived."""
    started, before = time.monotonic(), sum(transfer.received_bits for transfer in transfers)
    time.sleep(seconds)
    bits = sum(transfer.received_bits for transfer in transfers) - before
    return bits / (time.monotonic() - started) / 1e6
