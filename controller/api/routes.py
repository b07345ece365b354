"""The controller's HTTP API, as a WSGI application. See docs/reference/api.md."""

import json
import logging
import sys
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any, Protocol, TypeVar, cast

import falcon
from falcon import Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel

from controller.api.bodies import json_body
from controller.api.bookings import booking_view, soonest
from controller.api.conditions import is_conditional, require_match, reservation_tag, routes_tag
from controller.api.leadership import Leadership
from controller.api.listing import InOrderOfArrival, json_list, newest, paced
from controller.api.metrics import Metrics
from controller.api.page import Page
from controller.api.pair_paths import PairQuery, pair_paths
from controller.api.positions import PositionsForm
from controller.api.schema import FLOWS_LISTED, MAX_LISTED, openapi_document
from controller.api.traffic import HistoryQuery, TrafficQuery, history_json, link_history, traffic_json
from controller.api.turns import Turns
from controller.api.views import event_views, flow_view, health_view, switch_views, topology_view
from controller.core import Core
from controller.drains.draining import Draining, DrainOutcome
from controller.drains.forms import DrainForm, DrainReport
from controller.drains.registry import Drain
from controller.journal import Topic
from controller.reservations.forms import ChangeForm, ReservationForm
from controller.reservations.model.reservation import Reservation
from controller.reservations.operations.availability import AvailabilityQuery, availability
from controller.reservations.operations.replanning import ReplanForm, ReplanReport
from controller.reservations.placing.refusals import FailedError, Outcome, RefusedError, Verdict, answered
from controller.routing.context import Context
from controller.routing.solver_session import Failure
from controller.steering.forms import MAX_VALUES, RouteOwner, UserRoutesForm
from controller.steering.user_routes import set_user_routes
from controller.store import StoreError
from controller.switches.switch import Switch
from controller.timeline import Future
from controller.tracing.forms import TraceForm
from controller.tracing.rule_list import list_groups, list_rules
from controller.tracing.trace import Trace
from controller.traffic.monitor import BRIEF_WINDOW_S
from solvers.service.access import denial
from topologies.errors import InputError, printable, unknown
from topologies.forms import validate

_STATUS = {
    Verdict.REJECTED: HTTPStatus.CONFLICT,
    Verdict.OVERTAKEN: HTTPStatus.PRECONDITION_FAILED,
    Verdict.BAD_INPUT: HTTPStatus.UNPROCESSABLE_ENTITY,
    Verdict.UNAVAILABLE: HTTPStatus.SERVICE_UNAVAILABLE,
}

_RULES_WITHOUT_PAUSE = 100

T = TypeVar("T")


class Driver(Protocol):
    """Whatever runs the core. Handlers may read ``core`` at any time, but change it only through ``wait``."""

    core: Core
    turns: Turns

    def now(self) -> float:
        """Read the clock by which the core is run."""

    def wait(self, start: Callable[[Callable[[Any], None]], None]) -> Any:
        """Call ``start`` with a callback, and return the value that the callback is given, now or later."""


class _Routes:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._core = driver.core
        self._metrics = Metrics(driver.core, driver.turns, driver.now)
        self.on_get_page = self.on_get_file = Page().serve

    def on_get_metrics(self, request: Request, response: Response) -> None:
        response.content_type, response.data = CONTENT_TYPE_LATEST, self._metrics.scrape(self._pause)

    def on_get_health(self, request: Request, response: Response) -> None:
        health = health_view(self._core, self._driver.now())
        response.media = health.model_dump(exclude_none=True)
        response.status = HTTPStatus.SERVICE_UNAVAILABLE if health.error else HTTPStatus.OK

    def on_get_schema(self, request: Request, response: Response) -> None:
        response.media = openapi_document()

    def on_get_topology(self, request: Request, response: Response) -> None:
        response.media = topology_view(self._core)

    def on_patch_positions(self, request: Request, response: Response) -> None:
        form = validate(PositionsForm, json_body(request))
        self._core.context.topology.move(form.positions)
        response.status = HTTPStatus.NO_CONTENT

    def on_get_switches(self, request: Request, response: Response) -> None:
        response.media = [view.model_dump() for view in switch_views(self._core.context)]

    def on_get_rules(self, request: Request, response: Response, node: str) -> None:
        self._list_held(request, response, node, list_rules)

    def on_get_groups(self, request: Request, response: Response, node: str) -> None:
        self._list_held(request, response, node, list_groups)

    def on_get_traffic(self, request: Request, response: Response) -> None:
        response.data = traffic_json(
            self._core, validate(TrafficQuery, request.params), self._pause, self._paced
        )

    def on_get_history(self, request: Request, response: Response) -> None:
        response.data = history_json(self._core, validate(HistoryQuery, request.params), self._pause)

    def on_get_link_history(self, request: Request, response: Response, id_: str) -> None:
        query, ends = validate(HistoryQuery, request.params), self._core.context.topology.known.link
        if (link := ends.get(id_) or self._core.failed_links.get(id_)) is None:
            raise falcon.HTTPNotFound(description=unknown("link", id_, ends))
        response.media = link_history(self._core, link, query, self._paced).model_dump(mode="json")

    def on_get_pair_paths(self, request: Request, response: Response) -> None:
        response.media = _plain(pair_paths(self._core, validate(PairQuery, request.params), self._paced))

    def on_get_events(self, request: Request, response: Response) -> None:
        _allow_parameters(request, "after", "only")
        after, only = _number(request, "after", 0, 2**63) or 0, request.get_param("only")
        if only not in (None, *Topic):
            raise InputError("only: " + unknown("topic", only or "", map(str, Topic)))
        views = event_views(self._core.context, after, Topic(only) if only else None)
        response.media = list(map(_plain, views))

    def on_get_flows(self, request: Request, response: Response) -> None:
        flows = self._list(request, response, self._core.flows.flows.values(), lambda f: f.name, FLOWS_LISTED)
        response.media = [_plain(flow_view(flow)) for flow in flows]

    def on_get_requests(self, request: Request, response: Response) -> None:
        listed = self._list(request, response, self._core.reservations.by_id.values(), _words, sys.maxsize)
        reports = (json.dumps(_plain(held.report())) for held in self._paced(listed) if not held.is_ended)
        response.text = f"[{', '.join(reports)}]"

    def on_get_bookings(self, request: Request, response: Response) -> None:
        _allow_parameters(request, "limit", "search")
        limit = _number(request, "limit", 1, MAX_LISTED) or FLOWS_LISTED
        everyone = self._core.reservations.by_id.values()
        found = newest(everyone, sys.maxsize, request.get_param("search") or "", _words, self._pause)
        response.set_header("X-Total-Count", str(len(everyone)))
        response.media = [
            _plain(booking_view(held)) for held in self._paced(soonest(self._paced(found), limit))
        ]

    def on_post_requests(self, request: Request, response: Response) -> None:
        form = validate(ReservationForm, json_body(request))
        outcome: Outcome = self._answer(lambda reply: self._core.reservations.submit(form, reply))
        _conclude(response, outcome.verdict, outcome.report, outcome.report.reason)

    def on_get_request(self, request: Request, response: Response, id_: str) -> None:
        held = self._held(request, id_)
        response.media, response.etag = _plain(held.report()), reservation_tag(held)

    def on_patch_request(self, request: Request, response: Response, id_: str) -> None:
        form = validate(ChangeForm, json_body(request))
        held = self._held(request, id_)
        basis = held.terms if is_conditional(request) else None
        if form.id not in (None, id_):
            raise InputError(f"id: a reservation keeps its id, which is {id_!r}")
        outcome: Outcome = self._answer(lambda reply: self._core.reservations.change(id_, form, reply, basis))
        _conclude(response, outcome.verdict, outcome.report, outcome.report.reason, HTTPStatus.OK)

    def on_delete_request(self, request: Request, response: Response, id_: str) -> None:
        self._held(request, id_)
        self._driver.wait(lambda reply: self._core.reservations.release(id_, lambda: reply(None)))
        response.status = HTTPStatus.NO_CONTENT

    def on_get_availability(self, request: Request, response: Response) -> None:
        core, query = self._core, validate(AvailabilityQuery, request.params)
        asking = availability(core.context, query)
        response.media = _plain(self._answer(lambda reply: answered(core.timeline, asking).then(reply)))

    def on_post_replan(self, request: Request, response: Response) -> None:
        form = validate(ReplanForm, json_body(request))
        measured = max((link.load for link in self._core.traffic.links(BRIEF_WINDOW_S)), default=0.0)
        report = self._answer(lambda reply: self._core.reservations.replan(form, reply))
        response.text = self._with_moves(report, measured_highest_load=round(measured, 4))

    def on_post_trace(self, request: Request, response: Response) -> None:
        core, form = self._core, validate(TraceForm, json_body(request))
        response.media = _plain(
            self._answer(
                lambda reply: Trace(core.reservations, core.membership, core.pair_routes, form, reply).go_on()
            )
        )

    def on_get_routes(self, request: Request, response: Response) -> None:
        response.media = _plain(self._core.pair_routes.report(*RouteOwner))
        response.etag = self._routes_tag()

    def on_put_routes(self, request: Request, response: Response) -> None:
        core, form = self._core, validate(UserRoutesForm, json_body(request, MAX_VALUES))
        if is_conditional(request):
            require_match(request, self._routes_tag(), "the list of pair routes")
        setting = set_user_routes(core.pair_routes, form, core.failed_links.values())
        response.media = _plain(self._answer(lambda reply: answered(core.timeline, setting).then(reply)))

    def on_get_drains(self, request: Request, response: Response) -> None:
        drains = self._core.drains
        reports = map(drains.report, self._paced(list(drains.by_id.values())))
        response.text = f"[{', '.join(map(self._with_moves, reports))}]"

    def on_post_drains(self, request: Request, response: Response) -> None:
        form = validate(DrainForm, json_body(request))
        draining, timeline = Draining(self._core.drains, form), self._core.timeline
        outcome: DrainOutcome = self._answer(lambda reply: answered(timeline, draining.run()).then(reply))
        response.status = _STATUS.get(outcome.verdict, HTTPStatus.OK if form.dry_run else HTTPStatus.CREATED)
        error = {} if outcome.verdict is Verdict.ACCEPTED else {"error": outcome.error}
        response.text = self._with_moves(outcome.report, **error)

    def on_get_drain(self, request: Request, response: Response, id_: str) -> None:
        response.text = self._with_moves(self._core.drains.report(self._drain(id_)))

    def on_delete_drain(self, request: Request, response: Response, id_: str) -> None:
        drain = self._drain(id_)

        def release(reply: Callable[[None], None]) -> None:
            self._core.drains.release(drain)
            reply(None)

        self._driver.wait(release)
        response.status = HTTPStatus.NO_CONTENT

    def _list_held(
        self,
        request: Request,
        response: Response,
        node: str,
        lister: Callable[[Context, Switch], Future[Any]],
    ) -> None:
        _allow_parameters(request)
        context = self._core.context
        switches = {switch.node: switch for switch in context.switches.values()}
        if node not in switches:
            raise falcon.HTTPNotFound(description=unknown("connected switch", node, switches))
        held = self._answer(lambda reply: lister(context, switches[node]).then(reply))
        response.text = json_list(([_plain(entry)] for entry in held), self._pause, _RULES_WITHOUT_PAUSE)

    def _routes_tag(self) -> str:
        return routes_tag(self._core.pair_routes.of[RouteOwner.USER].values())

    def _drain(self, name: str) -> Drain:
        if (drain := self._core.drains.find(name)) is None:
            raise falcon.HTTPNotFound(description=unknown("drain", name, self._core.drains.by_id))
        return drain

    def _answer(self, start: Callable[[Callable[[Any], None]], None]) -> Any:
        result = self._driver.wait(start)
        if isinstance(result, Failure):
            result = FailedError.of(result)
        if isinstance(result, RefusedError):
            raise falcon.HTTPError(_STATUS[result.verdict], description=str(result))
        return result

    def _list(
        self,
        request: Request,
        response: Response,
        entries: InOrderOfArrival[T],
        text_of: Callable[[T], str],
        default_limit: int,
    ) -> list[T]:
        _allow_parameters(request, "limit", "search")
        limit = _number(request, "limit", 1, MAX_LISTED) or default_limit
        response.set_header("X-Total-Count", str(len(entries)))
        return newest(entries, limit, request.get_param("search") or "", text_of, self._pause)

    def _pause(self) -> None:
        self._driver.wait(lambda reply: self._core.timeline.after(0, lambda: reply(None)))

    def _with_moves(self, report: DrainReport | ReplanReport, **more: object) -> str:
        """Return it as JSON. It may list a move for every reservation."""
        moves, rest = list(report.moves), _plain(report.model_copy(update={"moves": None})) | more
        written = ", ".join(json.dumps(_plain(move)) for move in self._paced(moves))
        return f'{json.dumps(rest)[:-1]}, "moves": [{written}]}}'

    def _paced(self, items: Iterable[T]) -> Iterable[T]:
        return paced(items, self._pause, self._driver.now)

    def _held(self, request: Request, id_: str) -> Reservation:
        if (held := self._core.reservations.by_id.get(id_)) is None:
            raise falcon.HTTPNotFound(description=unknown("request", id_, self._core.reservations.by_id))
        if is_conditional(request):
            require_match(request, reservation_tag(held), id_)
        return held


PATHS = {
    "/": "page",
    "/web/{name:path}": "file",
    "/metrics": "metrics",
    "/healthz": "health",
    "/openapi.json": "schema",
    "/v1/topology": "topology",
    "/v1/positions": "positions",
    "/v1/switches": "switches",
    "/v1/switches/{node}/rules": "rules",
    "/v1/switches/{node}/groups": "groups",
    "/v1/traffic": "traffic",
    "/v1/traffic/links/{id_:path}": "link_history",
    "/v1/traffic/paths": "pair_paths",
    "/v1/traffic/history": "history",
    "/v1/flows": "flows",
    "/v1/events": "events",
    "/v1/requests": "requests",
    "/v1/requests/{id_:path}": "request",
    "/v1/availability": "availability",
    "/v1/bookings": "bookings",
    "/v1/replan": "replan",
    "/v1/trace": "trace",
    "/v1/routes": "routes",
    "/v1/drains": "drains",
    "/v1/drains/{id_:path}": "drain",
}


class _Gate:
    def __init__(self, token: str | None) -> None:
        self._token = token

    def process_request(self, request: Request, response: Response) -> None:
        response.set_headers({"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"})
        is_open = request.path in ("/", "/healthz") or request.path.startswith("/web/")
        if not is_open and (denied := denial(request.method, request.get_header, self._token)):
            raise falcon.HTTPError(denied.status, description=denied.reason)


def create_api(driver: Driver, leadership: Leadership | None = None) -> falcon.App[Request, Response]:
    api = falcon.App(middleware=[_Gate(driver.core.context.settings.api_token)])
    if leadership:
        api.add_middleware(leadership)
    routes = _Routes(driver)
    for path, suffix in PATHS.items():
        api.add_route(path, routes, suffix=suffix)
    # A node's id may hold a slash, which no template allows before the path's end.
    for held, responder in (("rules", routes.on_get_rules), ("groups", routes.on_get_groups)):
        api.add_sink(cast("Any", responder), f"/v1/switches/(?P<node>.+/.+)/{held}$")
    for kind in (InputError, StoreError):
        api.add_error_handler(kind, _explain)
    api.add_error_handler(Exception, _own_up)
    api.set_error_serializer(_serialize_error)
    return api


def _plain(model: BaseModel) -> dict[str, Any]:
    return model.model_dump(mode="json", by_alias=True, exclude_none=True)


def _conclude(
    response: Response,
    verdict: Verdict,
    report: BaseModel,
    error: str | None,
    success: HTTPStatus = HTTPStatus.CREATED,
) -> None:
    response.status, response.media = _STATUS.get(verdict, success), _plain(report)
    if verdict is not Verdict.ACCEPTED:
        response.media["error"] = error


def _words(reservation: Reservation) -> str:
    ends = (end for flow in reservation.flows for end in (flow.source, *flow.destinations))
    return " ".join((reservation.id, reservation.state, *ends))


def _allow_parameters(request: Request, *names: str) -> None:
    for name in request.params:
        if name not in names:
            raise InputError(unknown("parameter", name, names))


def _number(request: Request, name: str, least: int, most: int) -> int | None:
    try:
        return request.get_param_as_int(name, min_value=least, max_value=most)
    except falcon.HTTPInvalidParam:
        raise InputError(f"{name}: should be a whole number from {least} to {most}") from None


def _explain(request: Request, response: Response, error: Exception, params: dict[str, Any]) -> None:
    status = (
        HTTPStatus.UNPROCESSABLE_ENTITY if isinstance(error, InputError) else HTTPStatus.SERVICE_UNAVAILABLE
    )
    raise falcon.HTTPError(status, description=str(error))


def _own_up(request: Request, response: Response, error: Exception, params: dict[str, Any]) -> None:
    text = f"internal error in {request.method} {printable(request.path)}; please report it"
    logging.getLogger("flowloom").error(text, exc_info=error)
    raise falcon.HTTPInternalServerError(description=f"{text}, with the controller's log")


def _serialize_error(request: Request, response: Response, error: falcon.HTTPError) -> None:
    response.content_type = falcon.MEDIA_JSON
    text = (
        error.description
        or f"{request.method} {request.path}: {HTTPStatus(error.status_code).phrase.lower()}"
    )
    response.data = json.dumps({"error": text}).encode()
