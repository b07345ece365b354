"""The OpenAPI description of the controller's API, built from the models that the routes use."""

from functools import cache
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from controller.replanning import ReplanForm, ReplanReport
from controller.reservation_forms import ReservationForm, ReservationReport
from controller.views import HealthView, SwitchView
from solvers.service.protocol import ErrorReply

_MODELS = (ReservationForm, ReservationReport, SwitchView, HealthView, ReplanForm, ReplanReport, ErrorReply)
_REFERENCE = "#/components/schemas/{model}"


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


def _one(model: type[BaseModel]) -> dict[str, Any]:
    return {"$ref": _REFERENCE.format(model=model.__name__)}


def _many(model: type[BaseModel]) -> dict[str, Any]:
    return {"type": "array", "items": _one(model)}


def _operation(
    summary: str, responses: dict[int, tuple[str, dict[str, Any] | None]], **more: Any
) -> dict[str, Any]:
    described = {
        str(status): {"description": text, **(_json(schema) if schema else {})}
        for status, (text, schema) in responses.items()
    }
    return {"summary": summary, "responses": described, **more}


@cache
def openapi_document() -> dict[str, Any]:
    error, reservation = _one(ErrorReply), _one(ReservationReport)
    not_found = {404: ("No such request", error)}
    paths = {
        "/healthz": {"get": _operation("Liveness", {200: ("The controller runs", _one(HealthView))})},
        "/openapi.json": {"get": _operation("This document", {200: ("The schema", {"type": "object"})})},
        "/v1/topology": {
            "get": _operation(
                "The discovered network", {200: ("A network document, with hosts", {"type": "object"})}
            )
        },
        "/v1/switches": {
            "get": _operation("Table use per switch", {200: ("The switches", _many(SwitchView))})
        },
        "/v1/requests": {
            "get": _operation("List reservations", {200: ("The reservations", _many(ReservationReport))}),
            "post": _operation(
                "Reserve a set of flows",
                {
                    201: ("Every switch has confirmed its rules", reservation),
                    400: ("The body is not JSON", error),
                    409: ("Rejected; see `reason`", reservation),
                    413: ("The body is too large", error),
                    422: ("A field is wrong", error),
                    503: ("The solver service or the state file failed", error),
                },
                requestBody={"required": True, **_json(_one(ReservationForm))},
            ),
        },
        "/v1/replan": {
            "post": _operation(
                "Re-plan the standing reservations together",
                {
                    200: ("The moves, made or proposed", _one(ReplanReport)),
                    400: ("The body is not JSON", error),
                    422: ("A field is wrong", error),
                    503: ("The solver service failed", error),
                },
                requestBody={"required": True, **_json(_one(ReplanForm))},
            )
        },
        "/v1/requests/{id}": {
            "parameters": [{"name": "id", "in": "path", "required": True, "schema": {"type": "string"}}],
            "get": _operation("Inspect a reservation", {200: ("The reservation", reservation), **not_found}),
            "delete": _operation("Release a reservation", {204: ("Its rules are gone", None), **not_found}),
        },
    }
    _, schemas = models_json_schema([(model, "validation") for model in _MODELS], ref_template=_REFERENCE)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Flowloom controller", "version": version("flowloom")},
        "paths": paths,
        "components": {"schemas": schemas["$defs"]},
    }
