"""Runs the service on a listening socket."""

import gc
import os
import socket

import uvicorn

from solvers.auto.engine import ENGINE
from solvers.service.access import TOKEN_VARIABLE, is_loopback, require_token
from solvers.service.connections import GuardedServer
from solvers.service.routes import create_app

_KEEP_ALIVE_S = 3600  # Out of the way of the limits in clients.py.
_PLAIN_BUDGET_S = 0.03  # A service runs for long, so compiled kernels pay sooner than in a command.


def serve(listener: socket.socket) -> None:
    """Answer calls until the process is told to stop. Off loopback, callers must show the token."""
    host = listener.getsockname()[0]
    token = None if is_loopback(host) else os.environ.get(TOKEN_VARIABLE)
    require_token(host, token, f"set {TOKEN_VARIABLE}")
    config = uvicorn.Config(
        create_app(token),
        ws="none",
        log_level="warning",
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=1,
    )
    # What a session holds lives long, and the collector would keep scanning it in vain.
    gc.freeze()
    gc.set_threshold(10_000, 10, 50)
    ENGINE.plain_budget_s = _PLAIN_BUDGET_S
    GuardedServer(config, listener).run()
