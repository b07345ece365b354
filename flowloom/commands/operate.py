"""Commands that act on a running controller."""

from enum import StrEnum
from typing import Annotated
from urllib.parse import urlencode

import typer

from flowloom.commands import drains, reservations
from flowloom.commands._asking import DEFAULT_API, Api, Json, Tcp, Udp, Vlan, ask, given, match_of, show
from flowloom.commands._times import EndsAt, StartsAt, read_time
from flowloom.commands.controller_text import availability_lines, replan_lines, status_lines, trace_lines
from topologies.errors import InputError

commands = typer.Typer()
commands.add_typer(reservations.commands, name="request")
commands.add_typer(drains.commands, name="drain")


class _Goal(StrEnum):
    CAPACITY = "capacity"
    LINKS = "links"
    BALANCE = "balance"


@commands.command()
def status(api: Api = DEFAULT_API, as_json: Json = False) -> None:
    """Show a running controller's network, tables and reservations."""
    paths = {
        "health": "/healthz",
        "topology": "/v1/topology",
        "switches": "/v1/switches",
        "requests": "/v1/requests",
    }
    show({name: ask(api, "GET", path) for name, path in paths.items()}, status_lines, as_json)


@commands.command()
def availability(
    source: Annotated[str, typer.Argument(help="A node, a host or a prefix.")],
    destination: Annotated[str, typer.Argument(help="The same.")],
    starts_at: StartsAt = None,
    ends_at: EndsAt = None,
    api: Api = DEFAULT_API,
    as_json: Json = False,
) -> None:
    """Show the rate that could be booked between two places, over time."""
    times = {"from": read_time("From", starts_at), "until": read_time("Until", ends_at)}
    query = urlencode(given(source=source, destination=destination, **times))
    if "error" in (answer := ask(api, "GET", f"/v1/availability?{query}")):
        raise InputError(answer["error"])
    show(answer, availability_lines, as_json)


@commands.command()
def replan(
    goal: Annotated[
        _Goal, typer.Option(help="Free capacity or whole links, or balance their load.")
    ] = _Goal.CAPACITY,
    max_moves: Annotated[int | None, typer.Option(min=0, help="The most flows that may move.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the moves, and make none.")] = False,
    api: Api = DEFAULT_API,
    as_json: Json = False,
) -> None:
    """Re-plan the existing reservations together, with no packet lost."""
    body = {"goal": goal, "max_moves": max_moves, "dry_run": dry_run}
    show(ask(api, "POST", "/v1/replan", body), replan_lines, as_json)


@commands.command()
def trace(
    source: Annotated[str, typer.Argument(help="A host's address or name, or its node's id.")],
    destination: Annotated[str, typer.Argument(help="The same, or a multicast group.")],
    udp: Udp = None,
    tcp: Tcp = None,
    src_port: Annotated[int | None, typer.Option(metavar="PORT", help="From this port.")] = None,
    vlan: Vlan = None,
    dscp: Annotated[int | None, typer.Option(help="With this code point.")] = None,
    api: Api = DEFAULT_API,
    as_json: Json = False,
) -> None:
    """Follow a packet, by default a ping, through the switches' rules."""
    body = given(source=source, destination=destination, src_port=src_port, vlan=vlan, dscp=dscp)
    show(ask(api, "POST", "/v1/trace", body | match_of(udp, tcp)), trace_lines, as_json)
