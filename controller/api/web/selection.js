// What a selection, which is a `kind` and an `id`, lights up on the map, and what is said about it.

import { describeFlow, describeLink, describeNode, way } from "./model.js";

const NOTHING = { nodes: new Set(), link: null, hops: [], backup: [] };

export function resolve(selection, { network, lists, trace }) {
  if (!selection) return { ...NOTHING, text: "Select a flow, a switch or a link." };
  const { kind, id } = selection;
  if (kind === "trace") return traced(trace);
  const candidates = { node: network.nodes, link: network.links }[kind] ?? lists[kind].flows;
  const chosen = candidates.find((candidate) => candidate.id === id);
  if (!chosen) return { ...NOTHING, text: `${id} is gone.` };
  if (kind === "node") return { ...NOTHING, chosen, nodes: new Set([id]), text: describeNode(chosen) };
  if (kind === "link") return { ...NOTHING, chosen, nodes: ends([chosen]), link: id, text: describeLink(chosen) };
  const { hops, backup } = chosen;
  return { ...NOTHING, chosen, nodes: ends(hops), hops, backup, text: describeFlow(chosen) };
}

function traced({ packet, hops: passages, outcome, notes = [] }) {
  const hops = passages.filter((hop) => hop.link).map(({ link, previous, node }) => ({ link, source: previous, target: node }));
  const text = [`${packet}: ${outcome}`, ...(hops.length ? [`Way: ${way(hops)}`] : []), ...notes].join(". ");
  return { ...NOTHING, nodes: new Set(passages.map((hop) => hop.node)), hops, text: `${text}.` };
}

function ends(hops) {
  return new Set(hops.flatMap((hop) => [hop.source, hop.target]));
}
