// What the inspector says of a pair of switches, and of a path that is being pinned for one.

import { beginPinning, cancelPinning, pick, pinPath, stepBack, unpin } from "../../actions/pinning.js";
import { PAIRS_READ, TRAFFIC_WINDOW_S } from "../../api/sources.js";
import { way } from "../../model/flows.js";
import { joined, measured } from "../../model/format.js";
import { otherEnd } from "../../model/network.js";
import { isComplete, onwardLinks } from "../../model/pin.js";
import { inWords } from "../../model/selection.js";
import { button, facts, lack } from "../controls.js";
import { h } from "../dom.js";

const OWNERS = { user: "Pinned path", engineering: "Engineered route" };

export function aboutPair({ selection, pairPaths, traffic, routes, troubles }) {
  const { source, destination } = selection;
  const isOwn = (entry) => entry.source === source && entry.destination === destination;
  const route = routes?.find(isOwn);
  const body =
    lack(pairPaths, troubles.pairPaths) ??
    facts([
      ["Traffic", traffic && rateOf(traffic.find(isOwn), traffic)],
      [OWNERS[pairPaths.owner], way(pairPaths.pair_route)],
      route && route.state !== "active" && ["Pair route", `⚠ ${joined([route.state, route.reason], ": ")}`],
      ["Standing route", way(pairPaths.standing)],
      ["Exact flows", way(pairPaths.flows)],
      ["Reservations", way(pairPaths.reservations)],
    ]);
  const actions = [
    button("pin", "Pin a path", () => beginPinning(source, destination)),
    route?.owner === "user" && button("unpin", "Unpin…", () => unpin(route)),
  ];
  return { title: `Pair ${selection.id}`, body, actions };
}

function rateOf(pair, pairs) {
  if (!pair) return pairs.length < PAIRS_READ ? "none" : `at most ${measured(pairs.at(-1).mbps)} Mbit/s`;
  return `${measured(pair.mbps)} Mbit/s over ${TRAFFIC_WINDOW_S} s, of which ${measured(pair.reserved_mbps)} reserved`;
}

export function aboutPin({ pin, network }) {
  const last = pin.nodes.at(-1);
  const onward = onwardLinks(pin, network);
  const step = (link) => {
    const hasTwin = onward.some((other) => other !== link && otherEnd(other, last) === otherEnd(link, last));
    const text = otherEnd(link, last) + (hasTwin ? ` by ${link.id}` : "");
    return button(link.id, text, () => pick({ kind: "link", id: link.id }));
  };
  const body = [
    h(
      "p",
      { class: "quiet" },
      "Pick switches or links along the map. The pair's unreserved traffic will follow them.",
    ),
    facts([
      ["Path", pin.nodes.join(" → ")],
      onward.length > 0 && ["Next", h("div", { id: "onward", class: "buttons" }, onward.map(step))],
    ]),
    h(
      "p",
      { class: "bad", role: "status" },
      pin.refused && `✕ The path cannot go on from ${last} to ${inWords(pin.refused)}.`,
    ),
  ];
  const actions = [
    button("save", "Pin", pinPath, { class: "primary", disabled: !isComplete(pin) }),
    h("button", { key: "back", onclick: stepBack, disabled: pin.nodes.length < 2 }, "Step back"),
    button("cancel", "Cancel", cancelPinning),
  ];
  return { title: `Pin a path from ${joined([pin.nodes[0], pin.destination], " to ")}`, body, actions };
}
