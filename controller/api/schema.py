"""The OpenAPI description of the controller's API, built from the models that the routes use."""

from functools import cache
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from controller.api.bookings import BookingView
from controller.api.leadership import Position, Redirect, needs_the_leader
from controller.api.pair_paths import PairPathsView, PairQuery
from controller.api.positions import PositionsForm
from controller.api.traffic import HistoryQuery, HistoryView, LinkHistoryView, TrafficQuery, TrafficView
from controller.api.views import EventView, FlowView, HealthView, SwitchView
from controller.drains.forms import DrainForm, DrainReport
from controller.journal import Topic
from controller.reservations.forms import ChangeForm, ReservationForm, ReservationReport
from controller.reservations.operations.availability import AvailabilityQuery, AvailabilityReport
from controller.reservations.operations.replanning import ReplanForm, ReplanReport
from controller.steering.forms import RoutesReport, UserRoutesForm
from controller.tracing.forms import CountedGroupReport, RuleReport, TraceForm, TraceReport
from solvers.service.protocol import ErrorReply

FLOWS_LISTED = 100
MAX_LISTED = 1000

_MODELS = (
    *(ReservationForm, ReservationReport, ReplanForm, ReplanReport),
    *(UserRoutesForm, RoutesReport, AvailabilityReport),
    *(ChangeForm, DrainForm, DrainReport, TraceForm, TraceReport),
    *(TrafficView, HistoryView, LinkHistoryView, PairPathsView, CountedGroupReport, BookingView),
    *(SwitchView, FlowView, EventView, HealthView, Position, Redirect, ErrorReply, PositionsForm),
)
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


def _taking(
    form: type[BaseModel], summary: str, responses: dict[int, tuple[str, dict[str, Any] | None]]
) -> dict[str, Any]:
    faults = {400: "The body is not JSON", 413: "The body is too large", 422: "A field is wrong"}
    responses = {status: (text, _one(ErrorReply)) for status, text in faults.items()} | responses
    return _operation(
        summary, dict(sorted(responses.items())), requestBody={"required": True, **_json(_one(form))}
    )


def _query(name: str, text: str, **schema: object) -> dict[str, Any]:
    return {"name": name, "in": "query", "description": text, "schema": schema}


def _in_path(name: str) -> list[dict[str, Any]]:
    return [{"name": name, "in": "path", "required": True, "schema": {"type": "string"}}]


def _asking(form: type[BaseModel], summary: str, view: type[BaseModel], absent: str = "") -> dict[str, Any]:
    schema = form.model_json_schema()
    parameters = [
        _query(name, field.pop("description"), **field) | {"required": name in schema.get("required", ())}
        for name, field in schema["properties"].items()
    ]
    return _operation(
        summary,
        {200: (summary, _one(view)), 422: ("A parameter is wrong", _one(ErrorReply))}
        | ({404: (absent, _one(ErrorReply))} if absent else {}),
        parameters=parameters,
    )


def _listing(summary: str, model: type[BaseModel], **limit: int) -> dict[str, Any]:
    operation = _operation(
        summary,
        {200: ("Those that match", _many(model)), 422: ("A parameter is wrong", _one(ErrorReply))},
        parameters=[
            _query("limit", "The most to list.", type="integer", minimum=1, maximum=MAX_LISTED, **limit),
            _query("search", "Only those that hold this text, in any case.", type="string"),
        ],
    )
    total = {"description": "How many there are in all.", "schema": {"type": "integer"}}
    operation["responses"]["200"]["headers"] = {"X-Total-Count": total}
    return operation


def _add_conditions(operations: dict[str, Any], *writes: str) -> None:
    tag = {"description": "Stands for all that users have set.", "schema": {"type": "string"}}
    operations["get"]["responses"]["200"]["headers"] = {"ETag": tag}
    for method in writes:
        operations[method]["parameters"] = [
            {"name": "If-Match", "in": "header", "schema": {"type": "string"}}
        ]
        overtaken = {"description": "It has changed since that `ETag`", **_json(_one(ErrorReply))}
        operations[method]["responses"]["412"] = overtaken


def _add_a_standbys_answers(operation: dict[str, Any]) -> None:
    location = {"description": "The same path and query at the leader.", "schema": {"type": "string"}}
    operation["responses"] = {
        "307": {
            "description": "This is a standby; repeat the call at the leader",
            "headers": {"Location": location},
            **_json(_one(Redirect)),
        },
        "503": {"description": "No controller leads, or etcd cannot be used", **_json(_one(ErrorReply))},
    } | operation["responses"]
    operation["responses"] = dict(sorted(operation["responses"].items()))


@cache
def openapi_document() -> dict[str, Any]:
    error, reservation = _one(ErrorReply), _one(ReservationReport)
    drain = _one(DrainReport)
    not_found, no_drain = {404: ("No such request", error)}, {404: ("No such drain", error)}
    failed = {503: ("The solver service or the state file failed", error)}
    paths: dict[str, dict[str, Any]] = {
        "/": {"get": _operation("The web page", {200: ("HTML", None)}, security=[])},
        "/web/{name}": {
            "parameters": _in_path("name"),
            "get": _operation(
                "A file of the web page", {200: ("The file", None), 404: ("No such file", error)}, security=[]
            ),
        },
        "/healthz": {
            "get": _operation(
                "Liveness",
                {200: ("The controller runs", _one(HealthView)), 503: ("Work is stuck", _one(HealthView))},
                security=[],
            )
        },
        "/metrics": {"get": _operation("Metrics", {200: ("Prometheus's text format", None)})},
        "/openapi.json": {"get": _operation("This document", {200: ("The schema", {"type": "object"})})},
        "/v1/topology": {
            "get": _operation(
                "The discovered network", {200: ("A network document, with hosts", {"type": "object"})}
            )
        },
        "/v1/positions": {
            "patch": _taking(
                PositionsForm, "Say where nodes are now, for the page to show", {204: ("Noted", None)}
            )
        },
        "/v1/switches": {
            "get": _operation("Table use per switch", {200: ("The switches", _many(SwitchView))})
        },
        "/v1/switches/{node}/rules": {
            "parameters": _in_path("node"),
            "get": _operation(
                "The rules that a switch holds",
                {
                    200: ("Its rules, table by table", _many(RuleReport)),
                    404: ("No such switch is connected", error),
                    503: ("It does not list its rules", error),
                },
            ),
        },
        "/v1/switches/{node}/groups": {
            "parameters": _in_path("node"),
            "get": _operation(
                "The groups that a switch holds",
                {
                    200: ("Its groups, by id", _many(CountedGroupReport)),
                    404: ("No such switch is connected", error),
                    503: ("It does not list its groups", error),
                },
            ),
        },
        "/v1/traffic/links/{id}": {
            "parameters": _in_path("id"),
            "get": _asking(
                HistoryQuery, "A link's rates over the last hour", LinkHistoryView, "No such link"
            ),
        },
        "/v1/traffic/paths": {
            "get": _asking(PairQuery, "The links that a pair's traffic takes", PairPathsView)
        },
        "/v1/traffic": {"get": _asking(TrafficQuery, "The traffic of each pair and link", TrafficView)},
        "/v1/traffic/history": {"get": _asking(HistoryQuery, "The last hour's matrices", HistoryView)},
        "/v1/flows": {"get": _listing("List best-effort flows", FlowView, default=FLOWS_LISTED)},
        "/v1/events": {
            "get": _operation(
                "The last lines of the log",
                {200: ("The events, oldest first", _many(EventView)), 422: ("A parameter is wrong", error)},
                parameters=[
                    _query("after", "Only those with a higher number.", type="integer", minimum=0),
                    _query("only", "The last lines on one topic.", type="string", enum=list(map(str, Topic))),
                ],
            )
        },
        "/v1/requests": {
            "get": _listing("List reservations", ReservationReport),
            "post": _taking(
                ReservationForm,
                "Reserve a set of flows",
                {
                    201: ("Every switch has confirmed its rules, or it is scheduled", reservation),
                    409: ("Rejected; see `reason`", reservation),
                    **failed,
                },
            ),
        },
        "/v1/availability": {
            "get": _asking(AvailabilityQuery, "The rate that could be booked, over time", AvailabilityReport)
        },
        "/v1/bookings": {
            "get": _listing("List reservations by their next start or end", BookingView, default=FLOWS_LISTED)
        },
        "/v1/replan": {
            "post": _taking(
                ReplanForm,
                "Re-plan the existing reservations together",
                {200: ("The moves, made or proposed", _one(ReplanReport)), **failed},
            )
        },
        "/v1/trace": {
            "post": _taking(
                TraceForm,
                "Follow a packet through the switches' rules",
                {200: ("Its way and its end", _one(TraceReport))},
            )
        },
        "/v1/routes": {
            "get": _operation("List pair routes", {200: ("Those of both owners", _one(RoutesReport))}),
            "put": _taking(
                UserRoutesForm,
                "Replace all of the user's pair routes",
                {
                    200: ("They are stored, and the switches have confirmed them", _one(RoutesReport)),
                    503: ("They could not be stored, or the switches have not confirmed them", error),
                },
            ),
        },
        "/v1/drains": {
            "get": _operation(
                "List drains", {200: ("Those in force, and the scheduled", _many(DrainReport))}
            ),
            "post": _taking(
                DrainForm,
                "Take a link or a switch out of use",
                {
                    200: ("What a dry run would do", drain),
                    201: ("The traffic has left, or the drain is scheduled", drain),
                    409: ("It would break the reservations that are `stuck`", drain),
                    **failed,
                },
            ),
        },
        "/v1/drains/{id}": {
            "parameters": _in_path("id"),
            "get": _operation("Inspect a drain", {200: ("The drain", drain), **no_drain}),
            "delete": _operation("Put it back into use", {204: ("Released", None), **no_drain}),
        },
        "/v1/requests/{id}": {
            "parameters": _in_path("id"),
            "get": _operation("Inspect a reservation", {200: ("The reservation", reservation), **not_found}),
            "patch": _taking(
                ChangeForm,
                "Change a reservation in place",
                {
                    200: ("The changed reservation", reservation),
                    409: ("Nothing has changed; see `reason`", reservation),
                    **not_found,
                    **failed,
                },
            ),
            "delete": _operation("Release a reservation", {204: ("Its rules are gone", None), **not_found}),
        },
    }
    _add_conditions(paths["/v1/requests/{id}"], "patch", "delete")
    _add_conditions(paths["/v1/routes"], "put")
    no_host = {"description": "A host cannot be found", **_json(error)}
    paths["/v1/availability"]["get"]["responses"]["409"] = no_host
    for path in filter(needs_the_leader, paths):
        for operation in paths[path].values():
            if isinstance(operation, dict):
                _add_a_standbys_answers(operation)
    _, schemas = models_json_schema([(model, "validation") for model in _MODELS], ref_template=_REFERENCE)
    return {
        "openapi": "3.1.0",
        "info": {"title": "Flowloom controller", "version": version("flowloom")},
        "paths": paths,
        "security": [{}, {"token": []}],
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }
