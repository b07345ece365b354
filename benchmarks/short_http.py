"""The two ends of the HTTP benchmark, each run on a host: ``serve``, or ``fetch ADDRESS SECONDS``."""

import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

PORT, CLIENTS = 8000, 10
_REQUEST = b"GET / HTTP/1.0\r\n\r\n"
_ANSWER = b"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nok"


def serve() -> None:
    def answer(server: socket.socket) -> None:
        while True:
            with suppress(OSError), server.accept()[0] as connection:
                connection.recv(1024)
                connection.sendall(_ANSWER)

    with socket.create_server(("", PORT), backlog=128) as server, ThreadPoolExecutor(CLIENTS) as pool:
        print("listening", flush=True)
        list(pool.map(answer, [server] * CLIENTS))


def fetch(address: str, seconds: float) -> float:
    """Return the requests answered per second, each on a connection of its own."""

    def client(deadline: float) -> int:
        answered = 0
        while time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection((address, PORT), timeout=2) as connection:
                connection.sendall(_REQUEST)
                answered += connection.recv(1024) == _ANSWER and not connection.recv(1)
        return answered

    started = time.monotonic()
    with ThreadPoolExecutor(CLIENTS) as pool:
        return sum(pool.map(client, [started + seconds] * CLIENTS)) / (time.monotonic() - started)


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve()
    else:
        print(fetch(sys.argv[2], float(sys.argv[3])))
