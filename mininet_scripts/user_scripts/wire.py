"""How a script's process talks to the lab's: one JSON message each way, over a socket in the lab's /run."""

import json
import socket
from typing import Any

SOCKET = "/run/flowloom/supervisor.sock"


def ask(**question: object) -> Any:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(SOCKET)
        send(connection, question)
        return receive(connection)


def send(connection: socket.socket, message: object) -> None:
    connection.sendall(json.dumps(message, default=repr).encode() + b"\n")


def receive(connection: socket.socket) -> Any:
    with connection.makefile("rb") as lines:
        return json.loads(lines.readline())
