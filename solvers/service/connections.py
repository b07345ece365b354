"""Accepts the service's connections, and holds each to the limits of ``clients``.

Uvicorn by itself waits for ever for the rest of a request, and accepts until the files run out.
"""

import asyncio
import socket
from contextlib import suppress
from functools import partial
from typing import Any

import uvicorn
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.h11_impl import H11Protocol

from solvers.service.clients import TICK_S, Client, Clients

_PIECE_BYTES = 64 * 2**10


class GuardedServer(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, listener: socket.socket) -> None:
        super().__init__(config)
        self._listener = listener
        self._clients = Clients()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets=[])

    async def main_loop(self) -> None:
        async with asyncio.TaskGroup() as group:
            tasks = group.create_task(self._keep_time()), group.create_task(self._accept())
            await super().main_loop()
            for task in tasks:
                task.cancel()

    async def _keep_time(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            self._clients.tick()

    async def _accept(self) -> None:
        loop = asyncio.get_running_loop()
        protocol = partial(_Http, self._clients, self.config, self.server_state, self.lifespan.state)
        self._listener.setblocking(False)
        while True:
            try:
                accepted, _ = await loop.sock_accept(self._listener)
            except OSError as error:
                self._clients.accept_failed(error)
                await asyncio.sleep(TICK_S)
                continue
            while not self._clients.make_room():
                await asyncio.sleep(TICK_S)
            with suppress(OSError):  # The client has gone meanwhile.
                await loop.connect_accepted_socket(protocol, accepted)


class _Http(H11Protocol):
    """The client is awaited at all times but from the end of its request to the start of the answer."""

    def __init__(self, clients: Clients, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._clients = clients
        self._client = Client(lambda: self.transport.abort())
        self.app = partial(self._converse, self.app)

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._client.is_awaited = True
        self._clients.add(self._client)

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.discard(self._client)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._client.moved(len(data))
        super().data_received(data)

    async def _converse(self, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        await app(scope, partial(self._receive, receive), partial(self._send, send))

    async def _receive(self, receive: Receive) -> Message:
        message = await receive()
        if not message.get("more_body"):
            self._client.is_awaited = False
        return message

    async def _send(self, send: Send, message: Message) -> None:
        """Uvicorn takes a piece only when the client has read those before, so each one is progress."""
        self._client.is_awaited = True
        self._client.restart()
        if "headers" in message and self._clients.are_crowded:
            message = {**message, "headers": [*message["headers"], (b"connection", b"close")]}
        body = message.get("body", b"")
        if len(body) <= _PIECE_BYTES:
            await send(message)
        else:
            for start in range(0, len(body), _PIECE_BYTES):
                piece = body[start : start + _PIECE_BYTES]
                await self._send(send, {**message, "body": piece, "more_body": True})
            await send({**message, "body": b""})
