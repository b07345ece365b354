// Turns the API's topology and switches into the nodes, links and hosts that the page shows.

import { layOut } from "./layout.js";

export const NO_NETWORK = {
  name: "",
  nodes: [],
  links: [],
  hosts: [],
  notices: [],
  points: new Map(),
  shape: "",
};

/** Nodes keep the points that they have in the `known` network, for as long as its shape stays. */
export function networkOf(topology, switches, known) {
  const links = [
    ...topology.links.map(workingLink),
    ...topology.failed.map((link) => brokenLink(link, "failed")),
    ...topology.missing.links.map((link) => brokenLink(link, "not found")),
  ];
  const nodes = nodesOf(topology, switches, links);
  const shape = JSON.stringify(
    [nodes, links].map((parts) => parts.map(({ id, pos }) => `${id} ${pos}`).sort()),
  );
  const points = shape === known.shape ? known.points : layOut(nodes, links);
  return {
    name: topology.name,
    nodes,
    links,
    hosts: topology.hosts,
    notices: topology.notices,
    points,
    shape,
  };
}

/** A switch that is not connected has no `table`. It stays if the network file or a failed link names it. */
function nodesOf(topology, switches, links) {
  const tables = new Map(switches.map((table) => [table.node, table]));
  const hosts = Map.groupBy(topology.hosts, (host) => host.node);
  const nodes = new Map(topology.nodes.map((node) => [node.id, { ...node, table: tables.get(node.id) }]));
  const ends = links.flatMap((link) => [{ id: link.source }, { id: link.target }]);
  for (const { id, pos } of [...topology.missing.nodes, ...ends]) {
    if (!nodes.has(id)) nodes.set(id, { id, pos: pos ?? undefined });
  }
  return [...nodes.values()].map((node) => ({
    ...node,
    use: node.table?.flow_table ? node.table.flow_entries / node.table.flow_table : 0,
    hosts: hosts.get(node.id) ?? [],
  }));
}

/** `measured` and `booked` are shares of the capacity, in the fuller direction. */
function workingLink(link) {
  const share = (rates) => (link.capacity_mbps ? Math.max(...rates) / link.capacity_mbps : 0);
  return {
    ...link,
    state: link.asleep ? "asleep" : "up",
    isRadio: link.channel !== undefined,
    measured: share(link.measured_mbps),
    booked: link.booked_airtime ?? share(link.booked_mbps),
  };
}

function brokenLink(link, state) {
  return { ...link, state, isBroken: true, measured: 0, booked: 0 };
}

/** All that a switch holds, with what the standing routes take. */
export const rulesIn = (table) => table.flow_entries + table.standing_entries;
export const groupsIn = (table) => table.group_entries + table.standing_groups;

export const stateOf = (link) => (link.drained ? "drained" : link.state);
export const nameOf = (host) => (host.name ? `${host.name} (${host.ip})` : host.ip);
export const otherEnd = (link, node) => (link.source === node ? link.target : link.source);
export const linksAt = (network, node) =>
  network.links.filter((link) => [link.source, link.target].includes(node));
