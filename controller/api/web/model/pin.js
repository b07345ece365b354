// A path that the user builds by picking switches and links. It has `nodes`, and the `links` between them.

import { linksAt, otherEnd } from "./network.js";

/** The links by which the path can go on. */
export function onwardLinks({ nodes, destination }, network) {
  const last = nodes.at(-1);
  const isOpen = (link) => !link.isBroken && !nodes.includes(otherEnd(link, last));
  return last === destination ? [] : linksAt(network, last).filter(isOpen);
}

export const isComplete = ({ nodes, destination }) =>
  nodes.length > 1 && [null, nodes.at(-1)].includes(destination);

/** Returns null unless the link leads on from the path's end. */
export function overLink(pin, id, network) {
  const link = onwardLinks(pin, network).find((link) => link.id === id);
  return link ? extended(pin, link) : null;
}

/**
 * A switch on the path cuts it back to there. Any other is reached by the fewest hops, or else this is null.
 */
export function toNode(pin, node, network) {
  const place = pin.nodes.indexOf(node);
  if (place >= 0) return { ...pin, nodes: pin.nodes.slice(0, place + 1), links: pin.links.slice(0, place) };
  const paths = new Map([[pin.nodes.at(-1), pin]]);
  for (const [last, path] of paths) {
    for (const link of onwardLinks(path, network).sort((a, b) => b.capacity_mbps - a.capacity_mbps)) {
      if (!paths.has(otherEnd(link, last))) paths.set(otherEnd(link, last), extended(path, link));
    }
  }
  return paths.get(node) ?? null;
}

function extended(pin, link) {
  return { ...pin, nodes: [...pin.nodes, otherEnd(link, pin.nodes.at(-1))], links: [...pin.links, link.id] };
}
