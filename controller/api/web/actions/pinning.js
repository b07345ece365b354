// Pins the unreserved traffic of a pair to a path, which the user picks along the map, and lets it go again.

import { call, get, Refusal } from "../api/client.js";
import { overLink, toNode } from "../model/pin.js";
import { inspected, inWords, pairOf } from "../model/selection.js";
import { state, update } from "../state.js";
import { confirm, perform } from "./perform.js";
import { seek, select } from "./selecting.js";

export function beginPinning(source, destination = null) {
  update({ pin: { nodes: [source], links: [], destination } });
  seek("network");
}

export const cancelPinning = () => update({ pin: null });
export const stepBack = () => pick({ kind: "node", id: state.pin.nodes.at(-2) });

/** While a path is being pinned, a click on the map extends it, and one that misses does nothing. */
export function pickOnMap(subject) {
  if (!state.pin) select(subject);
  else if (subject) pick(subject);
}

/** What cannot extend the path is noted as `refused`, so that the user learns why nothing has happened. */
export function pick(subject) {
  const { pin, network } = state;
  const longer = (subject.kind === "node" ? toNode : overLink)(pin, subject.id, network);
  update({ pin: { ...(longer ?? pin), refused: longer ? null : subject } });
}

export function pinPath() {
  const { pin } = state;
  const pair = inspected(state);
  const route = { source: pair.source, destination: pair.destination, paths: [{ links: pin.links }] };
  const isPinned = (held) =>
    isOf(pair, held) && String(held.paths.map((path) => path.links)) === String(pin.links);
  perform(pair, `pin ${inWords(pair)}`, async () => {
    const { own, replaceWith } = await readOwnRoute(pair);
    if (own && !isPinned(own) && !(await confirm("Replace the pinned path?", describe(own), "Replace")))
      return null;
    await replaceWith([route]);
    if (state.pin === pin) select(pair);
    return {
      text: `Pinned ${inWords(pair)} to ${pin.nodes.join(" → ")}.`,
      holds: ({ routes }) => routes?.some(isPinned) ?? true,
    };
  });
}

export async function unpin(route) {
  const pair = pairOf(route.source, route.destination);
  if (!(await confirm(`Unpin ${inWords(pair)}?`, describe(route), "Unpin"))) return;
  perform(pair, `unpin ${inWords(pair)}`, async () => {
    await (await readOwnRoute(pair)).replaceWith([]);
    return {
      text: `Unpinned ${inWords(pair)}.`,
      holds: ({ routes }) => !routes?.some((held) => isOf(pair, held) && held.owner === "user"),
    };
  });
}

/**
 * The API replaces all of the user's routes at once. So the others go back as they were read, if they still
 * are.
 */
async function readOwnRoute(pair) {
  const { body, etag } = await get("v1/routes");
  const users = body.routes.filter((route) => route.owner === "user");
  const others = users.filter((route) => !isOf(pair, route));
  const replaceWith = (routes) =>
    call("PUT", "v1/routes", { routes: [...others, ...routes] }, { ifMatch: etag }).catch((error) => {
      throw error.status === 412 ? new Refusal("the pair routes have changed meanwhile. Try again") : error;
    });
  return { own: users.find((route) => isOf(pair, route)), replaceWith };
}

const isOf = (pair, route) => route.source === pair.source && route.destination === pair.destination;
const describe = ({ paths }) =>
  `It is pinned to ${paths.map((path) => path.nodes.join(" → ")).join(" and ")}.`;
