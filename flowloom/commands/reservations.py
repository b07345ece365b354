"""The commands that add, change, list and release a running controller's reservations."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from flowloom.commands._asking import (
    DEFAULT_API,
    Api,
    Json,
    Tcp,
    Udp,
    Vlan,
    ask,
    given,
    match_of,
    path_of,
    show,
)
from flowloom.commands._output import print_lines
from flowloom.commands._times import EndsAt, StartsAt, read_time
from flowloom.commands.controller_text import reservation_lines
from topologies.errors import InputError

commands = typer.Typer(help="Add, change, list and release reservations.", no_args_is_help=True)

_Delay = Annotated[float | None, typer.Option(help="A bound on the delay, in ms.")]
_Priority = Annotated[int | None, typer.Option(help="0 by default. The higher is repaired first.")]
_Duration = Annotated[float | None, typer.Option(help="In place of an end: the seconds that it lasts.")]
_Links = Annotated[list[str] | None, typer.Option(metavar="ID", help="Keep off this link. May be repeated.")]
_Nodes = Annotated[list[str] | None, typer.Option(metavar="ID", help="Keep off this node. May be repeated.")]
_PREEMPT = "Displace reservations of lower priority, if it must."


@commands.command()
def add(
    source: Annotated[
        str, typer.Argument(help="A host's address or name, its node's id, NODE/* or a prefix.")
    ],
    destinations: Annotated[list[str], typer.Argument(help="One or more, named in the same way.")],
    mbps: Annotated[float, typer.Option(help="The bandwidth to reserve, in Mbit/s.")],
    max_mbps: Annotated[
        float | None, typer.Option(help="Let it borrow idle bandwidth, up to this rate.")
    ] = None,
    max_delay_ms: _Delay = None,
    udp: Udp = None,
    tcp: Tcp = None,
    dscp: Annotated[int | None, typer.Option(help="Only packets with this code point.")] = None,
    vlan: Vlan = None,
    group: Annotated[str | None, typer.Option(metavar="ADDRESS", help="The multicast group.")] = None,
    protect: Annotated[bool, typer.Option("--protect", help="Book a backup path too.")] = False,
    two_way: Annotated[bool, typer.Option("--two-way", help="Reserve the way back too.")] = False,
    packet_bytes: Annotated[int | None, typer.Option(help="The payload of a typical packet.")] = None,
    avoid_link: _Links = None,
    avoid_node: _Nodes = None,
    priority: _Priority = None,
    preempt: Annotated[bool, typer.Option("--preempt", help=_PREEMPT)] = False,
    starts_at: StartsAt = None,
    ends_at: EndsAt = None,
    duration_s: _Duration = None,
    solver: Annotated[str | None, typer.Option(metavar="NAME", help="One of 'flowloom solvers'.")] = None,
    id_: Annotated[str | None, typer.Option("--id", metavar="ID", help="A name for the reservation.")] = None,
    api: Api = DEFAULT_API,
    as_json: Json = False,
) -> None:
    """Reserve one flow. A rejection is a result, so the exit status is 0."""
    flow = given(
        source=source,
        destinations=destinations,
        bandwidth_mbps=mbps,
        max_mbps=max_mbps,
        max_delay_ms=max_delay_ms,
        match=match_of(udp, tcp) | given(dscp=dscp),
        vlan=vlan,
        group=group,
        protect=protect,
        two_way=two_way or None,
        packet_bytes=packet_bytes,
        avoid_links=avoid_link,
        avoid_nodes=avoid_node,
    )
    terms = given(id=id_, solver=solver, priority=priority, preempt=preempt or None, duration_s=duration_s)
    terms |= given(starts_at=read_time("Start", starts_at), ends_at=read_time("End", ends_at))
    show(ask(api, "POST", "/v1/requests", terms | {"flows": [flow]}), reservation_lines, as_json)


@commands.command()
def change(
    id_: Annotated[str, typer.Argument(metavar="ID")],
    mbps: Annotated[float | None, typer.Option(help="The new bandwidth, in Mbit/s.")] = None,
    max_mbps: Annotated[
        float | None, typer.Option(help="The new ceiling for borrowing, or 0 for none.")
    ] = None,
    max_delay_ms: _Delay = None,
    protect: Annotated[bool | None, typer.Option(help="Book a backup path, or give it up.")] = None,
    to: Annotated[
        list[str] | None, typer.Option(metavar="HOST", help="The receivers from now on. May be repeated.")
    ] = None,
    avoid_link: _Links = None,
    avoid_node: _Nodes = None,
    flow: Annotated[int | None, typer.Option(min=1, metavar="N", help="Change only its Nth flow.")] = None,
    priority: _Priority = None,
    preempt: Annotated[bool | None, typer.Option(help=_PREEMPT)] = None,
    starts_at: StartsAt = None,
    ends_at: EndsAt = None,
    duration_s: _Duration = None,
    api: Api = DEFAULT_API,
    as_json: Json = False,
) -> None:
    """Change a reservation in place, whole or not at all. What is not given stays."""
    path, body = path_of("requests", id_), given(priority=priority, preempt=preempt, duration_s=duration_s)
    body |= given(starts_at=read_time("Start", starts_at), ends_at=read_time("End", ends_at))
    if news := given(
        bandwidth_mbps=mbps,
        max_mbps=max_mbps,
        max_delay_ms=max_delay_ms,
        protect=protect,
        destinations=to,
        avoid_links=avoid_link,
        avoid_nodes=avoid_node,
    ):
        flows = ask(api, "GET", path)["flows"]
        if (flow or 1) > len(flows) or (to and not flow and len(flows) > 1):
            raise InputError(f"name one of the flows of {id_} with --flow, from 1 to {len(flows)}")
        news |= {"max_mbps": None} if max_mbps == 0 else {}
        body["flows"] = [old | news if flow in (None, n) else old for n, old in enumerate(flows, 1)]
    if not body:
        raise InputError("say what is to change, as in --mbps 20")

    def lines(answer: Any) -> Iterator[str]:
        if "error" in answer:
            yield f"not changed: {answer['error']}"
        yield from reservation_lines(answer | {"reason": None} if "error" in answer else answer)

    show(ask(api, "PATCH", path, body), lines, as_json)


@commands.command("list")
def list_(api: Api = DEFAULT_API, as_json: Json = False) -> None:
    """Show each reservation, with its state and routes."""

    def lines(reservations: list[Any]) -> list[str]:
        return [line for one in reservations for line in reservation_lines(one)] or ["No reservations."]

    show(ask(api, "GET", "/v1/requests"), lines, as_json)


@commands.command()
def release(ids: Annotated[list[str], typer.Argument(metavar="ID...")], api: Api = DEFAULT_API) -> None:
    """Release reservations."""
    for id_ in ids:
        ask(api, "DELETE", path_of("requests", id_))
        print_lines([f"{id_}: released"])
