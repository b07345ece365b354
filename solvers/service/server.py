"""Runs the service on a listening socket."""

import socket

import uvicorn

from solvers.service.routes import create_app

_KEEP_ALIVE_S = 3600


def serve(listener: socket.socket) -> None:
    """Answer calls until the process is told to stop."""
    config = uvicorn.Config(
        create_app(), log_level="warning", timeout_keep_alive=_KEEP_ALIVE_S, timeout_graceful_shutdown=1
    )
    uvicorn.Server(config).run(sockets=[listener])
