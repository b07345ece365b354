// Reservations and best-effort flows in one shape: a `title`, a `detail`, and the `hops` and `backup` that
// they take.

import { count, exact, joined, measured, span, withLocalTimes } from "./format.js";

export const PROTOCOLS = { 6: "TCP", 17: "UDP", 132: "SCTP" };
const MOST_HOPS_SPELT = 40;

export function reservedFlow(reservation) {
  const routes = reservation.routes ?? [];
  const isUnwell = Boolean(reservation.reason);
  const detail = [
    `${isUnwell ? "⚠ " : ""}${joined([reservation.state, withLocalTimes(reservation.reason ?? "")], ": ")}`,
    ...reservation.flows.flatMap((flow, place) => termsOf(flow, routes[place], reservation.traffic?.[place])),
    reservation.priority && `priority ${reservation.priority}`,
    reservation.preempt && "may displace others",
    span(reservation.starts_at, reservation.ends_at),
  ];
  return {
    id: reservation.id,
    title: `${reservation.id}: ${reservation.flows.map(endsOf).join("; ")}`,
    detail: joined(detail, " · "),
    hops: routes.flatMap((route) => route.hops),
    backup: routes.flatMap((route) => route.backup ?? []),
    isUnwell,
    reservation,
  };
}

export function bestEffortFlow({ name, hops, packet }) {
  return { id: name, title: name.replace(" > ", " → "), detail: "", hops, backup: [], packet };
}

export const endsOf = (flow) => `${flow.source} → ${flow.destinations.join(", ")}`;

function termsOf(flow, route, traffic) {
  const { ip_proto: protocol, src_port: from, dst_port: to, dscp } = flow.match;
  const ports = [from !== undefined && `from ${from}`, to !== undefined && `to ${to}`];
  return [
    `${exact(flow.bandwidth_mbps)} Mbit/s`,
    flow.max_mbps && `may borrow up to ${exact(flow.max_mbps)}`,
    traffic?.borrowed_mbps && `${measured(traffic.borrowed_mbps)} borrowed now`,
    route && `${measured(route.delay_ms)} ms`,
    protocol !== undefined && joined([PROTOCOLS[protocol] ?? `protocol ${protocol}`, ...ports], " "),
    dscp !== undefined && `DSCP ${dscp}`,
    flow.group && `group ${flow.group}`,
    route?.backup && "with backup",
  ];
}

/** Spells out a path. A tree, or several paths, come branch by branch. */
export function way(hops) {
  if (hops.length > MOST_HOPS_SPELT) return count(new Set(hops.map((hop) => hop.link)).size, "link");
  const [remaining, branches] = [[...hops], []];
  while (remaining.length) {
    const nodes = [remaining[0].source];
    for (let next = 0; next >= 0; next = remaining.findIndex((hop) => hop.source === nodes.at(-1))) {
      nodes.push(remaining.splice(next, 1)[0].target);
    }
    branches.push(nodes.join(" → "));
  }
  return branches.join("; ");
}

/** The hops of a pair route's path, or of one that is being pinned. */
export function hopsAlong({ nodes, links }) {
  return links.map((link, place) => ({ link, source: nodes[place], target: nodes[place + 1] }));
}

export function tracedHops(trace) {
  const arrivals = trace.hops.filter((hop) => hop.link);
  return distinct(arrivals.map(({ link, previous, node }) => ({ link, source: previous, target: node })));
}

export function distinct(hops) {
  return [...new Map(hops.map((hop) => [JSON.stringify([hop.link, hop.source]), hop])).values()];
}
