// The top of the page: the network's totals, and whether what is shown is current.

import { byId, html, reconcile, update } from "./dom.js";
import { count, number } from "./model.js";

export function showTotals({ network, lists, notices, solver }) {
  const links = (state) => network.links.filter((link) => link.state === state).length;
  const totals = [
    { id: "switches", text: count(network.nodes.filter((node) => node.table).length, "switch", "switches") },
    { id: "up", text: `${count(links("up"), "link")} up` },
    links("asleep") && { id: "asleep", text: `${number(links("asleep"))} asleep` },
    links("failed") && { id: "failed", text: `✕ ${number(links("failed"))} failed`, tone: "bad" },
    { id: "hosts", text: count(network.nodes.flatMap((node) => node.addresses).length, "host") },
    { id: "reservations", text: count(lists.reservation.total, "reservation") },
    { id: "flows", text: count(lists["best-effort"].total, "best-effort flow") },
  ];
  reconcile(byId("totals"), totals.filter(Boolean), () => html("li"), (item, { text, tone = "" }) =>
    update(item, { class: tone }, text),
  );
  reconcile(byId("notices"), notices.map((id) => ({ id })), () => html("li"), (item, { id }) =>
    update(item, {}, `⚠ ${id}`),
  );
  update(byId("network-name"), {}, network.name);
  document.title = `${network.name} · Flowloom`;
  if (solver === "ok") showConnection("good", "● Live", false);
  else showConnection("bad", `⚠ Solver service: ${solver}`, false);
}

export function showOutage(reason) {
  showConnection("bad", `✕ Out of date: ${reason}`, true);
}

function showConnection(tone, text, isStale) {
  update(byId("connection"), { class: tone }, text);
  document.querySelector("main").classList.toggle("stale", isStale);
}
