"""Sends packets between a lab's hosts, and counts them where they arrive."""

import hashlib
import random
import socket
import struct
import subprocess
import threading
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple, Self

from mininet_scripts.errors import LabError
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.capture import Capture, collect_at, stamp_arrivals, stamped

_HEADER = struct.Struct("!II")
_PARALLEL_PINGS = 8
_MAX_STREAM_S = 900.0
# How long to go on listening after the last packet that was due, for duplicates and strays.
_AFTERMATH_S = 0.15


def ping(lab: Lab, source: int, address: str, timeout_s: int = 5) -> bool:
    """Whether one echo request is answered."""
    command = "ping", "-c1", f"-W{timeout_s}", address
    return lab.spawn(*command, host=source, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).wait() == 0


def unanswered_pings(lab: Lab, pairs: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Ping once between each pair of hosts, and return the pairs that failed."""
    with ThreadPoolExecutor(_PARALLEL_PINGS) as pool:
        answers = {pair: pool.submit(ping, lab, pair[0], lab.address(pair[1])) for pair in pairs}
    return [pair for pair, answer in answers.items() if not answer.result()]


def tcp_transfer(lab: Lab, source: int | str, target: int | str, size: int, timeout_s: float = 20.0) -> float:
    """Send ``size`` bytes, check that they arrive intact, and return the rate in Mbit/s."""
    data = random.Random(size).randbytes(size)
    with lab.socket(target, socket.SOCK_STREAM) as server, lab.socket(source, socket.SOCK_STREAM) as client:
        server.listen()
        client.settimeout(timeout_s)
        started, digest, count = time.monotonic(), hashlib.sha256(), 0
        try:
            client.connect((lab.address(target), server.getsockname()[1]))
            server.settimeout(timeout_s)
            with server.accept()[0] as connection, ThreadPoolExecutor(1) as pool:
                connection.settimeout(timeout_s)
                pool.submit(client.sendall, data)
                while count < size and (chunk := connection.recv(2**20)):
                    digest.update(chunk)
                    count += len(chunk)
        except OSError as error:
            raise LabError(f"the TCP transfer stopped after {count} of {size} bytes: {error}") from None
    if digest.digest() != hashlib.sha256(data).digest():
        raise LabError(f"the TCP transfer delivered {count} of {size} bytes, or other bytes")
    return 8 * size / (time.monotonic() - started) / 1e6


class Arrival(NamedTuple):
    """``at`` is the kernel's wall-clock time of arrival."""

    stream: int
    number: int
    size: int
    at: float


class Sender:
    """One UDP flow of numbered packets. ``stream`` tells its packets from other senders' at a receiver."""

    def __init__(
        self, lab: Lab, host: int | str, address: str, port: int, stream: int = 0, size: int = 64
    ) -> None:
        self.sent = 0
        self.sent_at: list[float] = []
        self.stream = stream
        self.socket = lab.socket(host)
        self.socket.bind(("", 0))
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 64)
        self.source_port: int = self.socket.getsockname()[1]
        self._target = address, port
        self._size = size
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.socket.close()

    def send(self, count: int = 1, interval_s: float = 0.0) -> None:
        started = time.monotonic()
        for index in range(count):
            if self._stop.wait(started + index * interval_s - time.monotonic()):
                break
            self.sent_at.append(time.time())
            with suppress(OSError):  # A packet that the host could not send is a lost packet.
                self.socket.sendto(_HEADER.pack(self.stream, self.sent).ljust(self._size, b"."), self._target)
            self.sent += 1

    def start(self, interval_s: float) -> Self:
        """Send in the background until ``stop``, or for 15 minutes at most."""
        self._thread = threading.Thread(target=self.send, args=(int(_MAX_STREAM_S / interval_s), interval_s))
        self._thread.start()
        return self

    def stop(self) -> None:
        if self._thread:
            self._stop.set()
            self._thread.join()
            self._stop.clear()
            self._thread = None


class Receiver:
    """Collects numbered packets on a UDP port. The kernel holds them until ``arrivals`` is read."""

    def __init__(self, lab: Lab, host: int | str, port: int) -> None:
        self.host = host
        self.socket = lab.socket(host)
        stamp_arrivals(self.socket)
        collect_at(self.socket, ("", port))
        self._arrivals: list[Arrival] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._read()
        self.socket.close()

    def join(self, group: str) -> None:
        self.socket.setsockopt(
            socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + bytes(4)
        )

    def leave(self, group: str) -> None:
        self.socket.setsockopt(
            socket.IPPROTO_IP, socket.IP_DROP_MEMBERSHIP, socket.inet_aton(group) + bytes(4)
        )

    @property
    def arrivals(self) -> list[Arrival]:
        self._read()
        return self._arrivals

    def _read(self) -> None:
        with suppress(BlockingIOError):
            while self.socket.fileno() >= 0:
                data, at, _ = stamped(self.socket)
                stream, number = _HEADER.unpack_from(data.ljust(_HEADER.size))
                self._arrivals.append(Arrival(stream, number, len(data), at))

    def numbers(self, stream: int = 0) -> list[int]:
        """Return one sender's packet numbers, in the order of arrival."""
        return [arrival.number for arrival in self.arrivals if arrival.stream == stream]


class Tally(NamedTuple):
    expected: int
    lost: int
    duplicated: int


def tally(expectations: Sequence[tuple[Sender, Receiver]], timeout_s: float = 5.0) -> Tally:
    """Wait until each receiver has all that its sender sent, or for the timeout, and count."""

    def count() -> Tally:
        receivers = {receiver for _, receiver in expectations}
        copies = Counter((r, arrival.stream, arrival.number) for r in receivers for arrival in r.arrivals)
        got = [
            copies[r, sender.stream, number] for sender, r in expectations for number in range(sender.sent)
        ]
        return Tally(len(got), got.count(0), sum(copies - 1 for copies in got if copies))

    with suppress(LabError):
        wait_for(lambda: count().lost == 0, "the last packets", timeout_s)
    time.sleep(_AFTERMATH_S)
    return count()


class Tap(Capture):
    """Sees the frames that reach a host, whether or not it wants them; or, with no host, a switch's port."""

    def send(self, frame: bytes) -> None:
        self._socket.send(frame)

    @property
    def frames(self) -> list[bytes]:
        return [frame.data for frame in self.read() if not frame.outgoing]

    def udp_to(self, address: str) -> int:
        """Count the UDP packets for an IPv4 address."""
        wanted = b"\x08\x00", socket.IPPROTO_UDP, socket.inet_aton(address)
        return sum((frame[12:14], frame[23], frame[30:34]) == wanted for frame in self.frames)
