"""Commands that act on a running controller."""

import json
import sys
from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import Annotated, Any
from urllib.parse import quote

import typer

from flowloom.commands._output import print_lines
from flowloom.commands.controller_text import replan_lines, reservation_lines, status_lines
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
    BALANCE = "balance"


@_requests.command()
def add(
    source: Annotated[str, typer.Argument(help="A host's address, or its node's id.")],
    destinations: Annotated[list[str], typer.Argument(help="One or more, named in the same way.")],
    mbps: Annotated[float, typer.Option(help="The bandwidth to reserve, in Mbit/s.")],
    max_delay_ms: Annotated[float | None, typer.Option(help="A bound on the delay, in ms.")] = None,
    udp: Annotated[int | None, typer.Option(metavar="PORT", help="Only UDP to this port.")] = None,
    tcp: Annotated[int | None, typer.Option(metavar="PORT", help="Only TCP to this port.")] = None,
    group: Annotated[str | None, typer.Option(metavar="ADDRESS", help="The multicast group.")] = None,
    protect: Annotated[bool, typer.Option("--protect", help="Book a backup path too.")] = False,
    two_way: Annotated[bool, typer.Option("--two-way", help="Reserve the way back too.")] = False,
    packet_bytes: Annotated[int | None, typer.Option(help="The payload of a typical packet.")] = None,
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="One of 'flowloom solvers'.")] = None,
    id_: Annotated[str | None, typer.Option("--id", metavar="ID", help="A name for the reservation.")] = None,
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
        **({"two_way": True} if two_way else {}),
        **({} if packet_bytes is None else {"packet_bytes": packet_bytes}),
    }
    body = {
        "id": id_,
        "solver": solver,
        "flows": [flow | {"match": match, "group": group, "protect": protect}],
    }
    _show(_call(api, "POST", "/v1/requests", body), reservation_lines, as_json)


@_requests.command("list")
def list_(api: _Api = _DEFAULT_API, as_json: _Json = False) -> None:
    """Show each reservation, with its state and routes."""

    def lines(reservations: list[Any]) -> list[str]:
        return [line for one in reservations for line in reservation_lines(one)] or ["No reservations."]

    _show(_call(api, "GET", "/v1/requests"), lines, as_json)


@_requests.command()
def release(ids: Annotated[list[str], typer.Argument(metavar="ID...")], api: _Api = _DEFAULT_API) -> None:
    """Release reservations."""
    for id_ in ids:
        _call(api, "DELETE", f"/v1/requests/{quote(id_, safe='')}")
        print_lines([f"{id_}: released"])


@commands.command()
def status(api: _Api = _DEFAULT_API, as_json: _Json = False) -> None:
    """Show a running controller's network, tables and reservations."""
    paths = {
        "health": "/healthz",
        "topology": "/v1/topology",
        "switches": "/v1/switches",
        "requests": "/v1/requests",
    }
    _show({name: _call(api, "GET", path) for name, path in paths.items()}, status_lines, as_json)


@commands.command()
def replan(
    goal: Annotated[
        _Goal, typer.Option(help="Free capacity or whole links, or balance their load.")
    ] = _Goal.CAPACITY,
    max_moves: Annotated[int | None, typer.Option(min=0, help="The most flows that may move.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the moves, and make none.")] = False,
    api: _Api = _DEFAULT_API,
    as_json: _Json = False,
) -> None:
    """Re-plan the standing reservations together, with no packet lost."""
    body = {"goal": goal, "max_moves": max_moves, "dry_run": dry_run}
    _show(_call(api, "POST", "/v1/replan", body), replan_lines, as_json)


def _call(api: str, method: str, path: str, body: object = None) -> Any:
    from flowloom._api_access import ControllerError, call

    try:
        return call(api, method, path, body)
    except ControllerError as error:
        print(printable(f"flowloom: {error}"), file=sys.stderr)
        raise typer.Exit(1) from None


def _show(answer: Any, lines: Callable[[Any], Iterable[str]], as_json: bool) -> None:
    print_lines(json.dumps(answer, indent=1).split("\n") if as_json else lines(answer))
