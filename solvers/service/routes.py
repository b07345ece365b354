"""The service's HTTP routes."""

import sys
from collections import Counter
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.routing import APIRoute
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Receive, Scope, Send

from solvers.auto.engine import ENGINE
from solvers.ledger import Ledger, Resource
from solvers.replanning import replan
from solvers.service.access import Denial, denial
from solvers.service.engineering_protocol import ENGINEER_PATH, EngineeringCall, EngineeringReply
from solvers.service.planners import Planners
from solvers.service.protocol import (
    METRICS_PATH,
    OUT_OF_STEP,
    REPLAN_PATH,
    SOLVE_PATH,
    WARM_UP_PATH,
    ErrorReply,
    MetricsCall,
    MetricsReply,
    Nothing,
    ReplanCall,
    ReplanReply,
    SolveCall,
    SolveReply,
)
from solvers.service.sessions import OutOfStepError, Sessions
from solvers.standing import choose_metrics
from topologies.documents import parse_json_message
from topologies.errors import InputError
from topologies.forms import describe_problems
from topologies.node_link import from_node_link

MAX_BODY_BYTES = 64 * 2**20

_ERRORS: dict[int | str, dict[str, Any]] = {
    OUT_OF_STEP: {"model": ErrorReply, "description": "The session's copy is missing or out of step"},
    422: {"model": ErrorReply, "description": "Bad input"},
}


def create_app(token: str | None = None) -> FastAPI:
    sessions, planners = Sessions(), Planners()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        yield
        planners.close()

    # FastAPI's documentation pages load scripts from the internet.
    app = FastAPI(
        title="Flowloom solver service",
        version=version("flowloom"),
        docs_url=None,
        redoc_url=None,
        lifespan=lifespan,
    )
    app.router.route_class = _StrictRoute

    @app.post(SOLVE_PATH, response_model=SolveReply, responses=_ERRORS)
    async def solve(call: SolveCall) -> Response:
        """Place requests. Every placement in the reply has passed the checker."""
        # Handing a quick call to a thread would take longer than answering it.
        reply = (
            sessions.solve(call) if sessions.is_quick(call) else await run_in_threadpool(sessions.solve, call)
        )
        return Response(reply.model_dump_json(), media_type="application/json")

    @app.post(REPLAN_PATH, responses={422: _ERRORS[422]})
    def move(call: ReplanCall) -> ReplanReply:
        """Find moves of standing requests that free capacity or links."""
        ledger = Ledger(from_node_link(call.network))
        ledger.overwrite(dict(call.used))
        standing = [(held.request, dict(held.usage)) for held in call.standing]
        if sum((Counter(usage) for _, usage in standing), Counter[Resource]()) - Counter(ledger.totals()):
            raise InputError("the standing requests use more than is booked")
        return ReplanReply(
            plan=replan(
                standing, ledger, call.goal, sys.maxsize if call.max_flows is None else call.max_flows
            )
        )

    @app.post(METRICS_PATH, responses={422: _ERRORS[422]})
    def weigh(call: MetricsCall) -> MetricsReply:
        """Choose the link metrics that standing routes follow."""
        return MetricsReply(metrics=choose_metrics(from_node_link(call.network)))

    @app.post(ENGINEER_PATH, response_model=EngineeringReply, responses={422: _ERRORS[422]})
    def engineer(call: EngineeringCall) -> Response:
        """Plan pair routes for the recent traffic."""
        return Response(planners.plan(call), media_type="application/json")

    @app.post(WARM_UP_PATH)
    def warm_up() -> Nothing:
        """Begin to load the compiled form of `auto`, which otherwise loads once searches have added up."""
        ENGINE.load_in_the_background()
        return Nothing()

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    for kind in (HTTPException, InputError, OutOfStepError, RequestValidationError, Exception):
        app.add_exception_handler(kind, _error_reply)
    app.add_middleware(_Gate, token=token)
    return app


class _StrictRequest(Request):
    async def json(self) -> object:
        try:  # A controller passes on names from files, which may hold NUL.
            return parse_json_message(await self.body(), allow_nul=True)
        except InputError as error:
            raise HTTPException(422, str(error)) from None


class _StrictRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_strictly(request: Request) -> Response:
            return await handle(_StrictRequest(request.scope, request.receive))

        return handle_strictly


class _Gate:
    """Turns a request away before its body is read."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app = app
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        denied = self._denial(scope) if scope["type"] == "http" and scope["path"] != "/healthz" else None
        app = JSONResponse({"error": denied.reason}, denied.status) if denied else self._app
        await app(scope, receive, send)

    def _denial(self, scope: Scope) -> Denial | None:
        headers = Headers(scope=scope)
        if "transfer-encoding" in headers:
            return Denial(HTTPStatus.LENGTH_REQUIRED, "send a Content-Length")
        if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
            return Denial(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"the body is larger than {MAX_BODY_BYTES} bytes"
            )
        return denial(scope["method"], headers.get, self._token)


async def _error_reply(request: Request, error: Exception) -> JSONResponse:
    match error:
        case HTTPException():
            return JSONResponse({"error": error.detail}, error.status_code, error.headers)
        case RequestValidationError():
            return JSONResponse({"error": describe_problems(list(error.errors()))}, 422)
        case OutOfStepError():
            return JSONResponse({"error": str(error)}, OUT_OF_STEP)
        case InputError():
            return JSONResponse({"error": str(error)}, 422)
        case _:  # Starlette raises it again, for uvicorn to log.
            return JSONResponse({"error": "internal error; please report it, with the service's log"}, 500)
