// What a selection, which is a `kind` and an `id`, lights up on the map, and what is said about it.

import { describeFlow, describeLink, describeNode } from "./model.js";

const NOTHING = { nodes: new Set(), link: null, hops: [], backup: [] };

export function resolve(selection, { network, lists }) {
  if (!selection) return { ...NOTHING, text: "Select a flow, a switch or a link." };
  const { kind, id } = selection;
  const candidates = { node: network.nodes, link: network.links }[kind] ?? lists[kind].flows;
  const chosen = candidates.find((candidate) => candidate.id === id);
  if (!chosen) return { ...NOTHING, text: `${id} is gone.` };
  if (kind === "node") return { ...NOTHING, nodes: new Set([id]), text: describeNode(chosen) };
  if (kind === "link") return { ...NOTHING, nodes: ends([chosen]), link: id, text: describeLink(chosen) };
  return { ...NOTHING, nodes: ends(chosen.hops), hops: chosen.hops, backup: chosen.backup, text: describeFlow(chosen) };
}

function ends(hops) {
  return new Set(hops.flatMap((hop) => [hop.source, hop.target]));
}
