"""Opens the socket that an HTTP server listens on."""

import socket

from topologies.errors import InputError


def listen(host: str, port: int, remedy: str) -> socket.socket:
    """``remedy`` tells the user how to choose another address, should this one fail."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=socket.SOMAXCONN
        )
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}:{port}: {cause}; {remedy}") from None
    # Accepted sockets inherit this. Without it, each reply waits some 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
