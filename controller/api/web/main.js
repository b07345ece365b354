// Reads the controller's state once a second, holds the selection, and hands both to the parts of the page.

import { Actions } from "./actions.js";
import { explain } from "./api.js";
import { byId, update } from "./dom.js";
import { Feed } from "./feed.js";
import { FlowList } from "./flows.js";
import { showOutage, showTotals } from "./header.js";
import { NetworkMap } from "./map.js";
import { Records } from "./records.js";
import { Reserving } from "./reserving.js";
import { resolve } from "./selection.js";

const PERIOD_MS = 1000;

let snapshot = null;
let selection = null;
let trace = null;
let isOutdated = false;
let wake = () => {};

const feed = new Feed();
const map = new NetworkMap(select);
const records = new Records(toggle);
const reserving = new Reserving((id) => {
  if (id) selection = { kind: "reservation", id };
  readAgain();
}, showTrace);
const actions = new Actions(readAgain, (reservation, place) => reserving.edit(reservation, place));
const lists = {
  reservation: new FlowList("reservation", "reservations", { toggle, release: (id) => reserving.release(id) }),
  "best-effort": new FlowList("best-effort", "best-effort", { toggle }),
};

function select(chosen) {
  selection = chosen;
  readAgain();
  if (snapshot) map.reveal(showSelection().nodes);
}

function toggle(chosen) {
  select(chosen.kind === selection?.kind && chosen.id === selection.id ? null : chosen);
}

function showTrace(answer) {
  trace = answer;
  records.turnTo("trace");
  select({ kind: "trace" });
}

function showSelection() {
  const lit = resolve(selection, { ...snapshot, trace });
  actions.show(selection, lit.chosen, snapshot.drains);
  map.show(snapshot.network, lit);
  for (const [kind, list] of Object.entries(lists)) list.show(snapshot.lists[kind], selection);
  update(byId("selected"), { class: selection ? "" : "quiet" }, lit.text);
  return lit;
}

/** Cuts the pause short, or skips the next one if a reading is under way. */
function readAgain() {
  isOutdated = true;
  wake();
}

async function refresh() {
  try {
    const search = byId("flow-search").value.trim().replace("→", ">");
    snapshot = await feed.read(search, selection, () => lists["best-effort"].isInUse);
  } catch (error) {
    feed.forgetEvents();
    showOutage(explain(error));
    return;
  }
  showTotals(snapshot);
  showSelection();
  records.show({ ...snapshot, trace });
  reserving.suggest(snapshot.network.nodes);
}

byId("flow-search").oninput = readAgain;
document.addEventListener("visibilitychange", readAgain);
document.addEventListener("keydown", (event) => {
  if (event.key !== "Escape") return;
  reserving.stopEditing();
  select(null);
});

// One reading at a time, and none for a hidden tab: a slow controller is never asked for more.
for (;;) {
  isOutdated = false;
  if (!document.hidden) await refresh().catch(reportError);
  if (!isOutdated) await new Promise((resume) => setTimeout((wake = resume), PERIOD_MS));
}
