"""Commands that act on a running controller."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from typing import Annotated, Any
from urllib.parse import quote

import typer

from topologies.errors import InputError, printable

commands = typer.Typer()
_requests = typer.Typer(
    help="Add, list and release a running controller's reservations.", no_args_is_help=True
)
commands.add_typer(_requests, name="request")

_DEFAULT_API = "http://127.0.0.1:8080"
_Api = Annotated[str, typer.Option(metavar="URL", envvar="FLOWLOOM_API", help="The controller's API.")]
_Json = Annotated[bool, typer.Option("--json", help="Print the API's JSON.")]


class _Goal(StrEnum):
    CAPACITY = "capacity"
    LINKS = "links"


@_requests.command()
def add(
    source: Annotated[str, typer.Argument(help="A host's address, or its node's id.")],
    destinations: list[str],
    mbps: Annotated[float, typer.Option(help="The bandwidth to reserve, in Mbit/s.")],
    max_delay_ms: float | None = None,
    udp: Annotated[int | None, typer.Option(metavar="PORT", help="Only UDP to this port.")] = None,
    tcp: Annotated[int | None, typer.Option(metavar="PORT", help="Only TCP to this port.")] = None,
    group: Annotated[str | None, typer.Option(metavar="ADDRESS", help="The multicast group.")] = None,
    protect: Annotated[bool, typer.Option("--protect", help="Book a backup path too.")] = False,
    solver: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    id_: Annotated[str | None, typer.Option("--id", metavar="ID")] = None,
    api: _Api = _DEFAULT_API,
    as_json: _Json = False,
) -> None:
    """Reserve one flow. A rejection is a result, so the exit status is 0."""
    if udp is not None and tcp is not None:
        raise InputError("give --udp or --tcp, not both")
    ports = {17: udp, 6: tcp}
    match = next(
        ({"ip_proto": proto, "dst_port": port} for proto, port in ports.items() if port is not None), {}
    )
    flow = {
        "source": source,
        "destinations": destinations,
        "bandwidth_mbps": mbps,
        "max_delay_ms": max_delay_ms,
    }
    body = {
        "id": id_,
        "solver": solver,
        "flows": [flow | {"match": match, "group": group, "protect": protect}],
    }
    _show(_call(api, "POST", "/v1/requests", body), _reservation_lines, as_json)


@_requests.command("list")
def list_(api: _Api = _DEFAULT_API, as_json: _Json = False) -> None:
    """Show each reservation, with its state and routes."""

    def lines(reservations: list[Any]) -> list[str]:
        return [line for one in reservations for line in _reservation_lines(one)] or ["No reservations."]

    _show(_call(api, "GET", "/v1/requests"), lines, as_json)


@_requests.command()
def release(ids: Annotated[list[str], typer.Argument(metavar="ID...")], api: _Api = _DEFAULT_API) -> None:
    """Release reservations."""
    for id_ in ids:
        _call(api, "DELETE", f"/v1/requests/{quote(id_, safe='')}")
        print(printable(f"{id_}: released"))


@commands.command()
def status(api: _Api = _DEFAULT_API, as_json: _Json = False) -> None:
    """Show a running controller's network, tables and reservations."""
    paths = {
        "health": "/healthz",
        "topology": "/v1/topology",
        "switches": "/v1/switches",
        "requests": "/v1/requests",
    }
    _show({name: _call(api, "GET", path) for name, path in paths.items()}, _status_lines, as_json)


@commands.command()
def replan(
    goal: Annotated[_Goal, typer.Option(help="What to free.")] = _Goal.CAPACITY,
    max_moves: Annotated[int | None, typer.Option(min=0, help="The most flows that may move.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the moves, and make none.")] = False,
    api: _Api = _DEFAULT_API,
    as_json: _Json = False,
) -> None:
    """Re-plan the standing reservations together, with no packet lost."""
    body = {"goal": goal, "max_moves": max_moves, "dry_run": dry_run}
    _show(_call(api, "POST", "/v1/replan", body), _replan_lines, as_json)


def _call(api: str, method: str, path: str, body: object = None) -> Any:
    from flowloom._api_access import ControllerError, call

    try:
        return call(api, method, path, body)
    except ControllerError as error:
        print(printable(f"flowloom: {error}"), file=sys.stderr)
        raise typer.Exit(1) from None


def _show(answer: Any, lines: Callable[[Any], Iterable[str]], as_json: bool) -> None:
    print(json.dumps(answer, indent=1) if as_json else "\n".join(map(printable, lines(answer))))


def _way(hops: list[Any]) -> str:
    pieces, at = [], None
    for hop in hops:
        pieces.append(
            f" - {hop['target']}" if hop["source"] == at else f"; {hop['source']} - {hop['target']}"
        )
        at = hop["target"]
    return "".join(pieces).removeprefix("; ") or "within one switch"


def _reservation_lines(reservation: Any) -> Iterator[str]:
    yield f"{reservation['id']}: {reservation['state']}" + (
        f": {why}" if (why := reservation.get("reason")) else ""
    )
    routes = reservation.get("routes") or [None] * len(reservation["flows"])
    for flow, route in zip(reservation["flows"], routes, strict=True):
        group = f" (group {flow['group']})" if "group" in flow else ""
        ends = f"{flow['source']} > {', '.join(flow['destinations'])}"
        yield f"  {ends}{group}, {flow['bandwidth_mbps']:g} Mbit/s"
        if route:
            yield f"    route: {_way(route['hops'])} ({route['delay_ms']:.3g} ms)"
            if "backup" in route:
                yield f"    backup: {_way(route['backup'])}"


def _status_lines(state: Any) -> Iterator[str]:
    topology, states = state["topology"], [reservation["state"] for reservation in state["requests"]]
    asleep = sum(link["asleep"] for link in topology["links"])
    counts = ", ".join(f"{states.count(name)} {name}" for name in dict.fromkeys(states))
    yield (
        f"{topology['name']}: {len(topology['nodes'])} switches, {len(topology['links'])} links "
        f"({asleep} asleep), {len(topology['hosts'])} hosts"
    )
    yield f"Solver service: {state['health']['solver']}"
    yield f"Reservations: {counts or 'none'}"
    width = max((len(switch["node"]) for switch in state["switches"]), default=0)
    yield f"{'switch':<{width}}  {'rules':>16}  groups  evictions  errors"
    for switch in state["switches"]:
        rules = f"{switch['flow_entries']} of {switch['flow_table'] or 'any'}"
        counters = f"{switch['group_entries']:>6}  {switch['evictions']:>9}  {switch['errors']:>6}"
        yield f"{switch['node']:<{max(width, 6)}}  {rules:>16}  {counters}"


def _replan_lines(plan: Any) -> Iterator[str]:
    verb = "would move" if plan["dry_run"] else "moved"
    for move in plan["moves"]:
        yield f"{verb} {move['id']} to {' | '.join(_way(route['hops']) for route in move['routes'])}"
    for id_ in plan["skipped"]:
        yield f"left {id_}: its move no longer fits"
    if not plan["moves"]:
        yield "Nothing to gain by moving."
    for name in ("before", "after"):
        figures = plan[name]
        yield (
            f"{name}: {figures['booked_mbps']:g} Mbit/s booked on {figures['active_links']} active links, "
            f"the fullest at {figures['highest_load']:.0%}"
        )
