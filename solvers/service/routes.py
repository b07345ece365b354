"""The service's HTTP routes."""

from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from solvers.service.protocol import OUT_OF_STEP, SOLVE_PATH, ErrorReply, SolveCall, SolveReply
from solvers.service.sessions import OutOfStepError, Sessions
from topologies.errors import InputError
from topologies.forms import describe_problems

_ERRORS: dict[int | str, dict[str, Any]] = {
    OUT_OF_STEP: {"model": ErrorReply, "description": "The session's copy is missing or out of step"},
    422: {"model": ErrorReply, "description": "Bad input"},
}


def create_app() -> FastAPI:
    # FastAPI's documentation pages load scripts from the internet.
    app = FastAPI(title="Flowloom solver service", version=version("flowloom"), docs_url=None, redoc_url=None)
    sessions = Sessions()

    @app.post(SOLVE_PATH, responses=_ERRORS)
    def solve(call: SolveCall) -> SolveReply:
        """Place requests. Every placement in the reply has passed the checker."""
        return SolveReply(decisions=sessions.solve(call))

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        return {"status": "ok"}

    for kind in (HTTPException, InputError, OutOfStepError, RequestValidationError):
        app.add_exception_handler(kind, _error_reply)
    return app


async def _error_reply(request: Request, error: Exception) -> JSONResponse:
    match error:
        case HTTPException():
            return JSONResponse({"error": error.detail}, error.status_code, error.headers)
        case RequestValidationError():
            return JSONResponse({"error": describe_problems(list(error.errors()))}, 422)
        case OutOfStepError():
            return JSONResponse({"error": str(error)}, OUT_OF_STEP)
        case _:
            return JSONResponse({"error": str(error)}, 422)
