// Reads the controller's state. Every list that grows with traffic is asked for in part only.

import { get, Refusal } from "./api.js";
import { bestEffortFlow, networkOf, reservedFlow } from "./model.js";

const LISTED = 50;
const EVENTS_KEPT = 1000;
const SOURCES = {
  reservation: { path: "v1/requests", read: reservedFlow },
  "best-effort": { path: "v1/flows", read: bestEffortFlow },
};

export class Feed {
  #events = [];
  #nodesSeen = new Map();
  #bestEffort = [];
  #search = "";

  /**
   * A selected flow is followed even after newer ones have pushed it off its list. Best-effort flows can come
   * faster than anyone can aim at one, so their list keeps its rows while it `isInUse()`.
   */
  async read(search, selection, isInUse) {
    const { body: health } = await get("healthz");
    if (health.role === "standby") {
      throw new Refusal(`this is a standby, and ${health.leader ?? "no controller"} leads`);
    }
    const [topology, switches, drains, reservations, bestEffort] = await Promise.all([
      get("v1/topology"),
      get("v1/switches"),
      get("v1/drains"),
      list("reservation", search, selection),
      list("best-effort", search, selection),
      this.#readEvents(),
    ]);
    for (const node of topology.body.nodes) this.#nodesSeen.set(node.id, node);
    bestEffort.isPaused = isInUse() && search === this.#search;
    if (bestEffort.isPaused) bestEffort.flows = keepRows(this.#bestEffort, bestEffort.flows, selection);
    [this.#bestEffort, this.#search] = [bestEffort.flows, search];
    return {
      network: networkOf(topology.body, switches.body, this.#nodesSeen),
      notices: topology.body.notices,
      health,
      drains: drains.body,
      lists: { reservation: reservations, "best-effort": bestEffort },
      events: this.#events,
    };
  }

  /** The controller may be another one when it answers again, with other numbers on its events. */
  forgetEvents() {
    this.#events = [];
  }

  async #readEvents() {
    const after = this.#events[0]?.number ?? 0;
    const { body } = await get("v1/events", { after });
    const fresh = body.map((event) => ({ ...event, at: new Date(Date.now() - 1000 * event.age_s) }));
    const older = fresh[0]?.number <= after ? [] : this.#events;
    this.#events = [...fresh.reverse(), ...older].slice(0, EVENTS_KEPT);
  }
}

/** The selected flow must be current, though: it goes when it ends, and returns when it is routed again. */
function keepRows(shown, fresh, selection) {
  const rows = new Map(shown.map((flow) => [flow.id, flow]));
  const selected = selection?.kind === "best-effort" && selection.id;
  for (const flow of fresh) if (rows.has(flow.id) || flow.id === selected) rows.set(flow.id, flow);
  if (!fresh.some((flow) => flow.id === selected)) rows.delete(selected);
  return [...rows.values()];
}

async function list(kind, search, selection) {
  const { path, read } = SOURCES[kind];
  const { body, total } = await get(path, { limit: LISTED, search });
  const flows = body.map(read).reverse();
  const isSelected = (flow) => flow.id === selection.id;
  if (selection?.kind === kind && flows.length < total && !flows.some(isSelected)) {
    const found = await get(path, { limit: LISTED, search: selection.id });
    flows.push(...found.body.map(read).filter(isSelected));
  }
  return { flows: [...new Map(flows.map((flow) => [flow.id, flow])).values()], total };
}
