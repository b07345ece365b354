// The tables of switches, links, hosts, pair routes and drains.

import { subjectOf } from "../../model/drains.js";
import { exact, joined, listed, measured, moment, percent } from "../../model/format.js";
import { groupsIn, nameOf, rulesIn, stateOf } from "../../model/network.js";
import { inWords, pairOf } from "../../model/selection.js";
import { figure, prose, table, words } from "./table.js";

const idOf = ({ id }) => id;
const fuller = (rates) => rates && Math.max(...rates);
const badFirst = (rows, isBad) => rows.toSorted((a, b) => Boolean(isBad(b)) - Boolean(isBad(a)));

export function switchesTab(state) {
  const ofTable = (read) => (node) => node.table && read(node.table);
  return table(state, {
    columns: [
      words("Switch", idOf),
      words("In a lab", (node) => node.lab_name),
      words("State", (node) => (!node.table ? "✕ not connected" : node.drained ? "drained" : "up")),
      figure("Rules", ofTable(rulesIn)),
      figure("Groups", ofTable(groupsIn)),
      figure("In table 0", (node) => node.table?.flow_entries),
      figure("Table 0 use", (node) => (node.table?.flow_table ? node.use : undefined), percent),
      figure("Evictions", (node) => node.table?.evictions),
      figure("Errors", (node) => node.table?.errors),
      prose("Hosts", (node) => listed(node.hosts.map(nameOf))),
    ],
    rows: badFirst(state.network.nodes, (node) => !node.table),
    idOf,
    subjectOf: ({ id }) => ({ kind: "node", id }),
    toneOf: (node) => (node.table ? "" : "bad"),
    empty: "No switch has connected yet.",
  });
}

export function linksTab(state) {
  const { links } = state.network;
  const ifWorking = (read) => (link) => (link.isBroken ? undefined : read(link));
  return table(state, {
    columns: [
      words("Link", idOf),
      words("State", (link) => (link.isBroken ? `✕ ${link.state}` : stateOf(link))),
      figure(
        "Load",
        ifWorking((link) => link.measured),
        percent,
      ),
      figure("Measured, Mbit/s", (link) => fuller(link.measured_mbps), measured),
      figure("Booked, Mbit/s", (link) => (link.isRadio ? undefined : fuller(link.booked_mbps))),
      figure("Capacity, Mbit/s", (link) => link.capacity_mbps),
      figure("Delay, ms", (link) => link.delay_ms, measured),
      words(
        "Ports",
        ifWorking((link) => `${link.source}:${link.source_port}, ${link.target}:${link.target_port}`),
      ),
      ...(links.some((link) => link.isRadio) ? [words("Channel", (link) => link.channel)] : []),
    ],
    rows: badFirst(links, (link) => link.isBroken),
    idOf,
    subjectOf: ({ id }) => ({ kind: "link", id }),
    toneOf: (link) => (link.isBroken ? "bad" : ""),
    caption: "Load and rates are those of the fuller direction, over the last 2 s.",
    empty: "No link has been found yet.",
  });
}

export function hostsTab(state) {
  return table(state, {
    columns: [
      words("Switch", (host) => host.node),
      figure("Port", (host) => host.port, String),
      words("Name", (host) => host.name),
      words("Address", (host) => host.ip),
      words("MAC", (host) => host.mac),
      figure("VLAN", (host) => host.vlan, String),
    ],
    rows: state.network.hosts,
    idOf: (host) => host.mac,
    subjectOf: (host) => ({ kind: "node", id: host.node }),
    empty: "No host has been heard yet.",
  });
}

export function routesTab(state) {
  const pair = (route) => pairOf(route.source, route.destination);
  const describe = ({ nodes, weight }, _, paths) =>
    nodes.join(" → ") + (paths.length > 1 ? ` (weight ${exact(weight)})` : "");
  return table(state, {
    columns: [
      words("Pair", (route) => pair(route).id),
      words("Set by", (route) => (route.owner === "user" ? "a user" : "the engineering loop")),
      words("State", (route) => joined([route.state, route.reason], ": ")),
      prose("Paths", (route) => route.paths.map(describe).join("; ")),
    ],
    rows: state.routes,
    idOf: (route) => pair(route).id,
    subjectOf: pair,
    toneOf: (route) => (route.reason ? "warning" : ""),
    empty: "No pair has a route of its own. Select a switch, or a cell of the traffic matrix, to pin one.",
  });
}

export function drainsTab(state) {
  const time = (head, name) => ({ ...words(head, (drain) => drain[name]), format: moment });
  return table(state, {
    columns: [
      words("Drain of", (drain) => inWords(subjectOf(drain))),
      words("Id", idOf),
      words("State", (drain) => drain.state),
      time("Starts", "starts_at"),
      time("Ends", "ends_at"),
      prose("Moved", (drain) => listed(drain.moves.map(idOf))),
      prose("No other way", (drain) => listed(drain.stuck.map(idOf))),
    ],
    rows: state.drains,
    idOf,
    subjectOf,
    empty: "Nothing is drained. Select a link or a switch to drain it.",
  });
}
