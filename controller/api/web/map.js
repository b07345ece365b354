// Draws the network: links by load and state, switches by table use, and the selected flow beneath them.

import { byId, choiceIn, reconcile, svg, update } from "./dom.js";
import { placeLabels } from "./labels.js";
import { layOut } from "./layout.js";
import { describeLink, describeNode, percent } from "./model.js";
import { Viewport } from "./viewport.js";

const LOAD_STEPS = [0.005, 0.4, 0.8];
const CROWDED = 0.8;
const LOSSY_PERCENT = 5;
const DENSE = 400;
const PARALLEL_GAP = 14;
const ARROW_AT = 0.68;

export class NetworkMap {
  #layers = Object.fromEntries(["routes", "links", "arrows", "nodes", "labels"].map((id) => [id, svg("g")]));
  #viewport;
  #shape = "";
  #points = new Map();
  #shown = null;
  #frame = 0;

  constructor(select) {
    byId("map").append(...Object.values(this.#layers));
    byId("measure").onchange = () => this.#redraw();
    const pick = (target) => {
      const part = target.closest(".node, .link");
      select(part && { kind: part.classList[0], id: part.dataset.id });
    };
    this.#viewport = new Viewport(byId("map"), () => this.#redraw(), pick);
  }

  /** `lit` holds what is selected: the ids of `nodes` and of a `link`, and a flow's `hops` and `backup`. */
  show(network, lit) {
    const outline = (parts) => parts.map(({ id, pos }) => `${id} ${pos}`).sort();
    const shape = JSON.stringify([network.nodes, network.links].map(outline));
    if (shape !== this.#shape) {
      this.#shape = shape;
      this.#points = layOut(network.nodes, network.links);
      this.#viewport.cover([...this.#points.values()]);
    }
    byId("no-switches").hidden = network.nodes.length > 0;
    this.#shown = { network, lit };
    this.#redraw();
  }

  reveal(nodes) {
    this.#viewport.reveal([...nodes].map((id) => this.#points.get(id)).filter(Boolean));
  }

  #redraw() {
    cancelAnimationFrame(this.#frame);
    if (this.#shown) this.#frame = requestAnimationFrame(() => this.#draw(this.#shown));
  }

  #draw({ network, lit }) {
    const at = new Map([...this.#points].map(([id, point]) => [id, this.#viewport.project(point)]));
    const curves = curvesOf(network.links, at);
    const measure = choiceIn("measure");
    const radius = Math.max(4, Math.min(9, (60 * Math.sqrt(this.#viewport.zoom)) / Math.sqrt(at.size)));
    this.#drawLinks(network.links, curves, measure, lit);
    this.#drawFlow(curves, lit);
    this.#drawNodes(network.nodes, at, radius, lit);
    const labels = [
      ...network.nodes.map((node) => nodeLabel(node, at.get(node.id), radius, lit)),
      ...network.links.map((link) => linkLabel(link, curves.get(link.id), link[measure])),
    ];
    reconcile(
      this.#layers.labels,
      placeLabels(labels.filter(({ text }) => text), [...at.values()], radius, this.#viewport),
      () => svg("text"),
      (element, { x, y, style, text }) => update(element, { x, y, class: style }, text),
    );
  }

  #drawLinks(links, curves, measure, lit) {
    this.#layers.links.classList.toggle("dense", links.length > DENSE * this.#viewport.zoom);
    const create = () => svg("g", {}, svg("title"), svg("path", { class: "reach" }), svg("path", { class: "wire" }));
    reconcile(this.#layers.links, links, create, (element, link) => {
      const [title, ...paths] = element.children;
      const level = LOAD_STEPS.filter((step) => link[measure] >= step).length;
      const state = link.state === "up" ? `load-${level}` : link.state;
      const states = { radio: "channel" in link, drained: link.drained, chosen: link.id === lit.link };
      update(element, { class: classes(`link ${state}`, states) });
      update(title, {}, describeLink(link));
      for (const path of paths) update(path, { d: curves.get(link.id).path });
    });
  }

  #drawFlow(curves, { hops, backup }) {
    const drawn = [...hops.map((hop) => [hop, false]), ...backup.map((hop) => [hop, true])]
      .filter(([hop]) => curves.has(hop.link))
      .map(([hop, backup], id) => ({ id, hop, backup, curve: curves.get(hop.link) }));
    reconcile(this.#layers.routes, drawn, () => svg("path"), (element, { backup, curve }) => {
      update(element, { class: classes("route", { backup }), d: curve.path });
    });
    const arrow = () => svg("path", { d: "M7 0L-6 6.5L-6 -6.5z" });
    reconcile(this.#layers.arrows, drawn, arrow, (element, { hop, backup, curve }) => {
      const along = (share) => curve.point(hop.source === curve.source ? share : 1 - share);
      const [here, ahead] = [along(ARROW_AT), along(ARROW_AT + 0.01)];
      const degrees = (Math.atan2(ahead.y - here.y, ahead.x - here.x) * 180) / Math.PI;
      const transform = `translate(${here.x} ${here.y}) rotate(${degrees}) scale(${Math.min(1, curve.length / 50)})`;
      update(element, { class: classes("arrow", { backup }), transform });
    });
  }

  #drawNodes(nodes, at, radius, lit) {
    const create = () => svg("g", {}, svg("title"), svg("circle", { class: "body" }), svg("path", { class: "use" }));
    reconcile(this.#layers.nodes, nodes, create, (element, node) => {
      const [title, body, use] = element.children;
      const { x, y } = at.get(node.id);
      const states = { gone: !node.table, crowded: node.use >= CROWDED, chosen: lit.nodes.has(node.id) };
      update(element, { class: classes("node", states), transform: `translate(${x} ${y})` });
      update(title, {}, describeNode(node));
      update(body, { r: radius });
      update(use, { d: sector(radius - 1, node.use) });
    });
  }
}

function classes(always, states) {
  return [always, ...Object.keys(states).filter((name) => states[name])].join(" ");
}

/** Links between the same two nodes bow apart. */
function curvesOf(links, at) {
  const curves = new Map();
  const ends = (link) => [link.source, link.target].sort();
  for (const bundle of Map.groupBy(links, (link) => JSON.stringify(ends(link))).values()) {
    bundle.sort((a, b) => (a.id < b.id ? -1 : 1)).forEach((link, position) => {
      const [source, target] = ends(link);
      const [a, b] = [at.get(source), at.get(target)];
      const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
      const bow = ((2 * position - bundle.length + 1) * PARALLEL_GAP) / length;
      const c = { x: (a.x + b.x) / 2 + bow * (a.y - b.y), y: (a.y + b.y) / 2 + bow * (b.x - a.x) };
      const blend = (axis, t) => (1 - t) ** 2 * a[axis] + 2 * t * (1 - t) * c[axis] + t ** 2 * b[axis];
      const point = (t) => ({ x: blend("x", t), y: blend("y", t) });
      curves.set(link.id, { source, length, point, path: `M${a.x} ${a.y}Q${c.x} ${c.y} ${b.x} ${b.y}` });
    });
  }
  return curves;
}

function sector(radius, share) {
  const angle = 2 * Math.PI * Math.min(share, 0.999);
  const end = `${radius * Math.sin(angle)} ${-radius * Math.cos(angle)}`;
  return `M0 0V${-radius}A${radius} ${radius} 0 ${Number(share > 0.5)} 1 ${end}z`;
}

function nodeLabel(node, at, radius, lit) {
  const [isLit, isCrowded] = [lit.nodes.has(node.id), node.use >= CROWDED];
  const note = !node.table ? "✕ " : node.drained ? "drained: " : isCrowded ? `${percent(node.use)} ` : "";
  const [rank, style] = isLit ? [0, "strong"] : [note ? 1 : 3, ""];
  return { id: `node ${node.id}`, text: note + node.id, at, clearance: radius + 3, rank, style };
}

function linkLabel(link, curve, load) {
  const label = { id: `link ${link.id}`, at: curve.point(0.5), clearance: 0 };
  if (link.state === "failed") return { ...label, text: "✕", rank: 0, style: "failed" };
  if (link.drained) return { ...label, text: "drained", rank: 1, style: "tag" };
  if ("channel" in link && link.loss_percent >= LOSSY_PERCENT) {
    return { ...label, text: `${percent(link.loss_percent / 100)} lost`, rank: 1, style: "failed" };
  }
  const words = ["channel" in link && `ch ${link.channel}`, load >= LOAD_STEPS[0] && percent(load)];
  return { ...label, text: words.filter(Boolean).join(" · "), rank: load >= LOAD_STEPS[1] ? 2 : 4, style: "tag" };
}
