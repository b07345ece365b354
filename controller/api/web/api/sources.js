// What the page reads from the controller, and when. Each source fills the part of the state that has its
// name.
//
// `subject` tells from the state what there is to read, or returns null for nothing. `read` is given that,
// and the source's last value. A source is emptied when its subject changes, unless it `lingers` until the
// next answer.

import { bestEffortFlow, reservedFlow } from "../model/flows.js";
import { networkOf } from "../model/network.js";
import { get, path, unlessGone } from "./client.js";

export const HISTORY_S = 300;
export const TRAFFIC_WINDOW_S = 10;
export const PAIRS_READ = 2000;
const HISTORY_STEP_S = 2;
const FLOWS_LISTED = 50;
const BOOKINGS_LISTED = 200;
const LINES_KEPT = 500;

const always = () => true;
const onTab =
  (name, subject = always) =>
  (state) =>
    state.tab === name ? subject(state) : null;
const selected =
  (...kinds) =>
  ({ selection }) =>
    kinds.includes(selection?.kind) ? selection : null;
const flowSearch = (state) => state.flowSearch.trim().replace("→", ">");
const bodyOf = async (...request) => (await get(...request)).body;

export const SOURCES = {
  health: { subject: always, read: () => bodyOf("healthz") },
  network: { subject: always, read: readNetwork, lingers: true },
  drains: { subject: always, read: () => bodyOf("v1/drains") },
  routes: {
    subject: (state) => state.tab === "routes" || state.selection?.kind === "pair" || null,
    read: async () => (await bodyOf("v1/routes")).routes,
  },
  reservations: {
    subject: flowSearch,
    read: (search) => list("v1/requests", search, reservedFlow),
    lingers: true,
  },
  flows: {
    subject: (state) => ({ search: flowSearch(state), isPaused: state.isAimingAtFlows }),
    read: readFlows,
    lingers: true,
  },
  chosenFlow: { subject: selected("reservation", "best-effort"), read: readChosenFlow },
  events: { subject: onTab("events"), read: (_, known) => readLog({}, known) },
  warnings: { subject: always, read: (_, known) => readLog({ only: "warnings" }, known) },
  moves: { subject: onTab("engineering"), read: (_, known) => readLog({ only: "engineering" }, known) },
  traffic: {
    subject: (state) => state.tab === "traffic" || state.selection?.kind === "pair" || null,
    read: async () => (await bodyOf("v1/traffic", { window_s: TRAFFIC_WINDOW_S, top: PAIRS_READ })).pairs,
    periodS: 2,
  },
  pairPaths: {
    subject: selected("pair"),
    read: ({ source, destination }) => bodyOf("v1/traffic/paths", { source, destination }),
  },
  linkHistory: {
    subject: selected("link"),
    read: ({ id }) => bodyOf(path`v1/traffic/links/${id}`, { window_s: HISTORY_S, step_s: HISTORY_STEP_S }),
    periodS: HISTORY_STEP_S,
  },
  rules: {
    subject: onTab("rules", (state) => state.listedSwitch),
    read: (node) => bodyOf(path`v1/switches/${node}/rules`),
    periodS: 2,
  },
  groups: {
    subject: onTab("groups", (state) => state.listedSwitch),
    read: (node) => bodyOf(path`v1/switches/${node}/groups`),
    periodS: 2,
  },
  bookings: {
    subject: onTab("timeline", (state) => state.tabSearch.trim()),
    read: (search) => get("v1/bookings", { limit: BOOKINGS_LISTED, search }),
    lingers: true,
    periodS: 2,
  },
};

async function readNetwork(_, known) {
  const [topology, switches] = await Promise.all([bodyOf("v1/topology"), bodyOf("v1/switches")]);
  return networkOf(topology, switches, known);
}

async function list(path, search, flowOf) {
  const { body, total } = await get(path, { limit: FLOWS_LISTED, search });
  const rows = new Map(
    body
      .map(flowOf)
      .reverse()
      .map((flow) => [flow.id, flow]),
  );
  return { rows: [...rows.values()], total, search };
}

/** Best-effort flows can come faster than anyone can aim at one, so the rows stay while someone does. */
async function readFlows({ search, isPaused }, known) {
  const fresh = await list("v1/flows", search, bestEffortFlow);
  return isPaused && known?.search === search ? { ...fresh, rows: known.rows, isPaused } : fresh;
}

/** The selected flow is followed even after newer ones have pushed it off its list. */
async function readChosenFlow({ kind, id }) {
  if (kind === "reservation") {
    const answer = await unlessGone(get(path`v1/requests/${id}`));
    return { id, flow: answer && reservedFlow(answer.body) };
  }
  const { rows } = await list("v1/flows", id, bestEffortFlow);
  return { id, flow: rows.find((flow) => flow.id === id) };
}

/** Reads on from the newest known line. If that does not come again, another controller has taken over. */
async function readLog(query, known) {
  const [newest] = known ?? [];
  const lines = await bodyOf("v1/events", { ...query, after: newest ? newest.number - 1 : 0 });
  if (newest && (lines[0]?.number !== newest.number || lines[0].text !== newest.text))
    return readLog(query, null);
  const fresh = lines.slice(newest ? 1 : 0).map((line) => ({ ...line, at: Date.now() - 1000 * line.age_s }));
  return known && !fresh.length ? known : [...fresh.reverse(), ...(known ?? [])].slice(0, LINES_KEPT);
}
