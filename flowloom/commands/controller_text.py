"""A running controller's answers, for people to read."""

from collections.abc import Iterator
from typing import Any

from flowloom.commands._times import shown
from topologies.errors import listed


def reservation_lines(reservation: Any) -> Iterator[str]:
    state = reservation["state"] + ", at risk" * reservation.get("at_risk", False)
    yield ": ".join(filter(None, (reservation.get("id"), state, reservation.get("reason"))))
    if reservation.get("priority"):
        yield f"  priority: {reservation['priority']}"
    if "preempted" in reservation:
        yield f"  displaced: {', '.join(reservation['preempted'])}"
    yield from _time_lines(reservation)
    routes = reservation.get("routes") or [None] * len(reservation["flows"])
    counts = reservation.get("traffic") or [None] * len(routes)
    for flow, route, traffic in zip(reservation["flows"], routes, counts, strict=True):
        group = f" (group {flow['group']})" if "group" in flow else ""
        ends = f"{flow['source']} > {', '.join(flow['destinations'])}"
        ceiling = f", up to {flow['max_mbps']:g}" if "max_mbps" in flow else ""
        yield f"  {ends}{group}, {flow['bandwidth_mbps']:g} Mbit/s{ceiling}"
        if traffic and traffic.get("borrowed_mbps"):
            yield f"    borrowed: {traffic['borrowed_mbps']:.3g} Mbit/s"
        if route and (route["hops"] or reservation["state"] == "active"):
            yield f"    route: {_way(route['hops'])} ({route['delay_ms']:.3g} ms)"
            if "backup" in route:
                yield f"    backup: {_way(route['backup'])}"
        if traffic:
            kinds = (f"{traffic[f'{kind}_packets']:,} {kind}" for kind in ("offered", "policed", "delivered"))
            yield f"    packets: {', '.join(kinds)}"
    for note in reservation.get("notes", ()):
        yield f"  note: {note}"


def status_lines(state: Any) -> Iterator[str]:
    topology, states = state["topology"], [reservation["state"] for reservation in state["requests"]]
    asleep = sum(link["asleep"] for link in topology["links"])
    counts = ", ".join(f"{states.count(name)} {name}" for name in dict.fromkeys(states))
    yield (
        f"{topology['name']}: {len(topology['nodes'])} switches, {len(topology['links'])} links "
        f"({asleep} asleep), {len(topology['hosts'])} hosts"
    )
    health = state["health"]
    yield f"Solver service: {health['solver']}"
    if "solver_name" in health:
        why = f", since {health['why_reactive']}" if health.get("why_reactive") else ""
        yield f"Solver: {health['solver_name']}; forwarding is {health['forwarding']}{why}"
    if "engineering" in health:
        why = health.get("why_not_engineering")
        yield f"Traffic engineering: {f'not running, since {why}' if why else health['engineering']}"
    if cables := [link for link in topology["links"] if "lends" in link]:
        yield f"Lending: {_lending(cables)}"
    if "leader" in health:
        standbys = f"{health['standbys']} standby{'' if health['standbys'] == 1 else 's'}"
        yield f"Leader: {health['leader']}, with {standbys}; etcd: {health['etcd']}"
    yield f"Reservations: {counts or 'none'}"
    if at_risk := [reservation["id"] for reservation in state["requests"] if reservation.get("at_risk")]:
        yield f"At risk: {listed(at_risk, 10)}"
    if drained := [part["id"] for part in (*topology["nodes"], *topology["links"]) if part.get("drained")]:
        yield f"Drained: {', '.join(drained)}"
    width = max(map(len, ["switch", *(switch["node"] for switch in state["switches"])]))
    yield f"{'switch':<{width}}  {'rules':>16}  standing  groups  evictions  errors"
    for switch in state["switches"]:
        rules = f"{switch['flow_entries']} of {switch['flow_table'] or 'any'}"
        groups = switch["group_entries"] + switch.get("standing_groups", 0)
        held = f"{rules:>16}  {switch.get('standing_entries', 0):>8}  {groups:>6}"
        yield f"{switch['node']:<{width}}  {held}  {switch['evictions']:>9}  {switch['errors']:>6}"
    for notice in topology.get("notices", ()):
        yield f"Note: {notice}"


def availability_lines(answer: Any) -> Iterator[str]:
    yield f"{answer['source']} > {answer['destination']}: {answer['mbps']:g} Mbit/s for the whole time"
    for interval in answer["intervals"]:
        until = f"until {shown(interval['until'])}" if "until" in interval else "on"
        yield f"  from {shown(interval['from'])} {until}: {interval['mbps']:g} Mbit/s"
    if answer["truncated"]:
        yield "  and more; ask again from the last of these"
    for note in answer.get("notes", ()):
        yield f"note: {note}"


def replan_lines(plan: Any) -> Iterator[str]:
    yield from _move_lines(plan["moves"], "would move" if plan["dry_run"] else "moved")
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
    if (measured := plan.get("measured_highest_load")) is not None:
        yield f"measured, with unreserved traffic: the fullest at {measured:.0%}"
    if (least := plan.get("least_possible_load")) is not None:
        yield f"No moves get the fullest below {least:.1%}."


def drain_lines(drain: Any) -> Iterator[str]:
    what = f"link {drain['link']}" if "link" in drain else f"switch {drain['node']}"
    yield ": ".join(filter(None, (drain.get("id"), what, drain["state"])))
    yield from _time_lines(drain)
    verb = "would move" if "id" not in drain else "will move" if drain["state"] == "scheduled" else "moved"
    yield from (f"  {line}" for line in _move_lines(drain["moves"], verb))
    for stuck in drain["stuck"]:
        yield f"  {stuck['id']} has no other way: {stuck['reason']}"
    if drain["flows"]:
        yield f"  best-effort flows and trees found on it: {drain['flows']}"
    for route in drain.get("pair_routes", ()):
        ends = f"from {route['source']} to {route['destination']}"
        yield f"  the pair route {ends} ({route['owner']}) does without its paths over it"
    if drain["cut_off"]:
        yield f"  best effort stays on drained links, which alone lead to {', '.join(drain['cut_off'])}"


def trace_lines(trace: Any) -> Iterator[str]:
    yield trace["packet"]
    for hop in trace["hops"]:
        yield f"{hop['node']}, in by port {hop['in_port']}" + (
            f", link {hop['link']}" if "link" in hop else ""
        )
        for rule in hop["rules"]:
            yield f"  table {rule['table']}, priority {rule['priority']}: {rule['owner']}"
            yield f"    {rule['match']} -> {rule['actions']}"
            if meter := rule.get("meter"):
                rate = meter.get("rate", "several bands")
                yield f"    meter {meter['id']}: {rate}, {meter['dropped_packets']:,} packets dropped"
            for group in rule.get("groups", ()):
                yield f"    group {group['id']} ({group['type']}): {' | '.join(group['buckets'])}"
        if choices := hop.get("choices"):
            ways = (" and ".join(map(str, ports)) or "none" for ports in choices)
            yield f"  each connection leaves by one of these ports: {', '.join(ways)}"
    for note in trace.get("notes", ()):
        yield f"note: {note}"
    yield trace["outcome"]


def _time_lines(booking: Any) -> Iterator[str]:
    """A controller of an earlier release gives only ``expires_at``."""
    if start := booking.get("starts_at"):
        yield f"  from: {shown(start)}"
    if end := booking.get("ends_at") or booking.get("expires_at"):
        yield f"  until: {shown(end)}"


def _lending(cables: list[Any]) -> str:
    lacking = [link for link in cables if not all(link["lends"])]
    if not lacking:
        return "best effort may use idle bookings on every cable"
    if not any(any(link["lends"]) for link in cables):
        return f"nothing is lent, since {lacking[0]['why_not_lent']}"
    names = listed([link["id"] for link in lacking], 5)
    return f"not on {names}, since {lacking[0]['why_not_lent']}"


def _move_lines(moves: list[Any], verb: str) -> Iterator[str]:
    for move in moves:
        ways = " | ".join(_way(route["hops"]) for route in move.get("routes", ()))
        yield f"{verb} {move['id']}" + (ways and f" to {ways}")


def _way(hops: list[Any]) -> str:
    pieces, at = [], None
    for hop in hops:
        pieces.append(
            f" - {hop['target']}" if hop["source"] == at else f"; {hop['source']} - {hop['target']}"
        )
        at = hop["target"]
    return "".join(pieces).removeprefix("; ") or "within one switch"
