// Draws the network: links by load and state, switches by table use, and the selected route beneath them.

import { fit, zoom, ZOOM_STEP } from "../actions/camera.js";
import { pickOnMap } from "../actions/pinning.js";
import { chooseMeasure } from "../actions/selecting.js";
import { Lens } from "../model/camera.js";
import { percent } from "../model/format.js";
import { watch } from "../state.js";
import { choice } from "../views/controls.js";
import { byId, classes, h, render } from "../views/dom.js";
import { curvesOf, pair } from "./curves.js";
import { listen } from "./gestures.js";
import { placeLabels } from "./labels.js";

const IDLE_MBPS = 0.008; // The controller's own probes stay below this.
const BUSY_SHARES = [0.4, 0.8];
const CROWDED = 0.8;
const LOSSY_PERCENT = 5;
const DENSE = 400;
const ARROW_AT = 0.68;
const MEASURES = [
  ["measured", "Measured load"],
  ["booked", "Booked"],
];

export function showMap() {
  listen(byId("map"), (target) => {
    const part = target.closest(".node, .link");
    pickOnMap(part && { kind: part.classList[0], id: part.dataset.id });
  });
  watch(["measure"], drawBar);
  watch(["network", "highlight", "measure", "settledCamera", "mapSize"], draw);
  watch(["network", "camera", "settledCamera", "mapSize"], slideDrawing);
}

function drawBar({ measure }) {
  render(
    byId("map-bar"),
    choice("measure", "Load to show", MEASURES, measure, chooseMeasure),
    h("span", { id: "map-keys", class: "quiet" }, "Drag or use the arrow keys to move; scroll, + and − zoom"),
    h("span", { id: "map-touch", class: "quiet" }, "Two fingers move and zoom"),
    h("button", { id: "zoom-out", "aria-label": "Zoom out", onclick: () => zoom(1 / ZOOM_STEP) }, "−"),
    h("button", { id: "zoom-in", "aria-label": "Zoom in", onclick: () => zoom(ZOOM_STEP) }, "+"),
    h("button", { id: "zoom-fit", onclick: fit }, "Fit"),
  );
}

/** Moving the finished drawing is far less work than drawing a large network in every frame. */
function slideDrawing(state) {
  const drawn = new Lens({ ...state, camera: state.settledCamera });
  byId("drawing").style.transform =
    state.camera === state.settledCamera ? "" : new Lens(state).transformFrom(drawn);
}

function draw({ network, highlight, measure, settledCamera, mapSize }) {
  const { nodes, links, points } = network;
  const lens = new Lens({ network, mapSize, camera: settledCamera });
  const at = new Map([...points].map(([id, point]) => [id, lens.project(point)]));
  const curves = curvesOf(links, at);
  const radius = Math.round(Math.max(4, Math.min(9, 0.08 * lens.width * Math.sqrt(lens.zoom / at.size))));

  const lit = new Set(highlight.nodes);
  const cutOff = new Set(links.filter((link) => link.isBroken).flatMap((link) => [link.source, link.target]));
  const backup = highlight.backup.map((hop) => ({ ...hop, backup: true }));
  const hops = [...highlight.hops, ...backup].filter((hop) => curves.has(hop.link));
  const labels = [
    ...nodes.map((node) => nodeLabel(node, at.get(node.id), radius, lit.has(node.id), cutOff.has(node.id))),
    ...links.map((link) => linkLabel(link, curves.get(link.id), measure)),
  ];
  const wires = links.map((link) => wire(link, curves.get(link.id), measure, link.id === highlight.link));

  render(
    byId("drawing"),
    h(
      "g",
      null,
      hops.map((hop) => band(hop, curves.get(hop.link))),
    ),
    h("g", { class: links.length > DENSE * lens.zoom && "dense" }, wires),
    h(
      "g",
      null,
      hops.map((hop) => arrow(hop, curves.get(hop.link))),
    ),
    h(
      "g",
      null,
      nodes.map((node) => disc(node, at.get(node.id), radius, lit.has(node.id))),
    ),
    h("g", null, placeLabels(labels, [...at.values()], radius, lens).map(text)),
    !nodes.length &&
      h("text", { x: "50%", y: "50%", "text-anchor": "middle" }, "No switch has connected yet."),
  );
}

/** From 0 for an idle link to 3 for a full one. A wide link is in use long before that shows as a share. */
function levelOf(link, measure) {
  const isInUse = measure === "booked" ? link.booked > 0 : link.measured * link.capacity_mbps >= IDLE_MBPS;
  return isInUse ? 1 + BUSY_SHARES.filter((share) => link[measure] >= share).length : 0;
}

function wire(link, { path }, measure, chosen) {
  const look = link.isBroken ? "failed" : link.asleep ? "asleep" : `load-${levelOf(link, measure)}`;
  return h(
    "g",
    { key: link.id, class: classes(`link ${look}`, { radio: link.isRadio, drained: link.drained, chosen }) },
    h("title", null, link.id),
    h("path", { class: "reach", d: path }),
    h("path", { class: "wire", d: path }),
  );
}

function band({ backup }, { path }) {
  return h("path", { class: classes("route", { backup }), d: path });
}

function arrow({ source, backup }, curve) {
  const along = (share) => curve.point(source === curve.source ? share : 1 - share);
  const [here, ahead] = [along(ARROW_AT), along(ARROW_AT + 0.01)];
  const degrees = (Math.atan2(ahead.y - here.y, ahead.x - here.x) * 180) / Math.PI;
  const transform = `translate(${pair(here)}) rotate(${degrees}) scale(${Math.min(1, curve.length / 50)})`;
  return h("path", { class: classes("arrow", { backup }), d: "M7 0L-6 6.5L-6 -6.5z", transform });
}

function disc(node, at, radius, chosen) {
  const look = classes("node", { gone: !node.table, crowded: node.use >= CROWDED, chosen });
  return h(
    "g",
    { key: node.id, class: look, transform: `translate(${pair(at)})` },
    h("title", null, node.id),
    h("circle", { class: "halo", r: 1.7 * radius }),
    h("circle", { class: "body", r: radius }),
    node.use > 0.005 && h("path", { class: "use", d: sector(radius - 1, node.use) }),
  );
}

function sector(radius, share) {
  const angle = 2 * Math.PI * Math.min(share, 0.999);
  const end = pair({ x: radius * Math.sin(angle), y: -radius * Math.cos(angle) });
  return `M0 0V${-radius}A${radius} ${radius} 0 ${Number(share > 0.5)} 1 ${end}z`;
}

function text({ key, x, y, style, text }) {
  return h("text", { key, x: Math.round(x), y: Math.round(y), class: style }, text);
}

/** What is selected or has failed is always named. */
function nodeLabel(node, at, radius, isLit, isBesideFailure) {
  const note = !node.table
    ? "✕ "
    : node.drained
      ? "drained: "
      : node.use >= CROWDED
        ? `${percent(node.use)} `
        : "";
  const style = isLit ? "strong" : isBesideFailure || !node.table ? "failed" : "";
  return {
    key: `node ${node.id}`,
    text: note + node.id,
    at,
    clearance: radius + 3,
    rank: style ? 0 : note ? 1 : 3,
    style,
  };
}

function linkLabel(link, curve, measure) {
  const label = { key: `link ${link.id}`, at: curve.point(0.5), clearance: 0 };
  if (link.isBroken) return { ...label, text: "✕", rank: 0, style: "failed" };
  if (link.drained) return { ...label, text: "drained", rank: 1, style: "tag" };
  if (link.isRadio && link.loss_percent >= LOSSY_PERCENT) {
    return { ...label, text: `${percent(link.loss_percent / 100)} lost`, rank: 1, style: "failed" };
  }
  const level = levelOf(link, measure);
  const words = [link.isRadio && `ch ${link.channel}`, level && percent(link[measure])];
  return { ...label, text: words.filter(Boolean).join(" · "), rank: level > 1 ? 2 : 4, style: "tag" };
}
