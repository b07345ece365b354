// What can be selected, and what a selection lights up on the map.

import { distinct, hopsAlong, tracedHops } from "./flows.js";

const NOUNS = { node: "switch ", link: "link ", pair: "the pair " };

export const keyOf = (subject) => subject && `${subject.kind} ${subject.id}`;
export const inWords = ({ kind, id }) => (NOUNS[kind] ?? "") + id;
export const pairOf = (source, destination) => ({
  kind: "pair",
  id: `${source} → ${destination}`,
  source,
  destination,
});

/** The parts of the state that `flowOf` and `highlightOf` read. */
export const SELECTION_PARTS = [
  "selection",
  "network",
  "reservations",
  "flows",
  "chosenFlow",
  "pairPaths",
  "traces",
  "pin",
];

/** What the inspector is about: the pair of a path that is being pinned, or else the selection. */
export const inspected = ({ pin, selection }) => (pin ? pairOf(pin.nodes[0], pin.nodes.at(-1)) : selection);

/** Until the selected flow has been read by itself, its row in the list stands for it. */
export function flowOf({ selection, chosenFlow, reservations, flows }) {
  if (chosenFlow) return chosenFlow.flow;
  return (selection.kind === "reservation" ? reservations : flows)?.rows.find(
    (flow) => flow.id === selection.id,
  );
}

export const NO_HIGHLIGHT = { nodes: [], link: null, hops: [], backup: [] };

/** Returns the ids of `nodes` and of a `link`, and the `hops` and `backup` of a route. */
export function highlightOf(state) {
  const { nodes, link, hops, backup } = { ...NO_HIGHLIGHT, ...partsOf(state) };
  const passed = hops.flatMap((hop) => [hop.source, hop.target]);
  return { nodes: [...new Set([...nodes, ...passed])], link, hops: distinct(hops), backup: distinct(backup) };
}

function partsOf(state) {
  const { selection, network, pairPaths, traces, pin } = state;
  if (pin) return { nodes: [...pin.nodes, pin.destination].filter(Boolean), hops: hopsAlong(pin) };
  switch (selection?.kind) {
    case undefined:
      return null;
    case "node":
      return { nodes: [selection.id] };
    case "link": {
      const link = network.links.find(({ id }) => id === selection.id);
      return link && { nodes: [link.source, link.target], link: link.id };
    }
    case "pair": {
      const hops = ["standing", "pair_route", "flows", "reservations"].flatMap(
        (kind) => pairPaths?.[kind] ?? [],
      );
      return { nodes: [selection.source, selection.destination], hops };
    }
    case "trace":
      return {
        nodes: traces.flatMap((trace) => trace.hops.map((hop) => hop.node)),
        hops: traces.flatMap(tracedHops),
      };
    default:
      return flowOf(state);
  }
}
