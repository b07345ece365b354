// The top of the page: the network's totals, and whether what is shown is current.

import { byId, html, reconcile, update } from "./dom.js";
import { count, number } from "./model.js";

export function showTotals({ network, lists, notices, health }) {
  const links = (state) => network.links.filter((link) => link.state === state).length;
  const totals = [
    { id: "switches", text: count(network.nodes.filter((node) => node.table).length, "switch", "switches") },
    { id: "up", text: `${count(links("up"), "link")} up` },
    links("asleep") && { id: "asleep", text: `${number(links("asleep"))} asleep` },
    links("failed") && { id: "failed", text: `✕ ${number(links("failed"))} failed`, tone: "bad" },
    { id: "hosts", text: count(network.nodes.flatMap((node) => node.addresses).length, "host") },
    { id: "reservations", text: count(lists.reservation.total, "reservation") },
    { id: "flows", text: count(lists["best-effort"].total, "best-effort flow") },
    health.role && { id: "role", text: `leader, with ${count(health.standbys, "standby")}` },
  ];
  reconcile(byId("totals"), totals.filter(Boolean), () => html("li"), (item, { text, tone = "" }) =>
    update(item, { class: tone }, text),
  );
  reconcile(byId("notices"), notices.map((id) => ({ id })), () => html("li"), (item, { id }) =>
    update(item, {}, `⚠ ${id}`),
  );
  update(byId("network-name"), {}, network.name);
  document.title = `${network.name} · Flowloom`;
  if (health.solver !== "ok") showConnection("bad", `⚠ Solver service: ${health.solver}`, false);
  else if (health.role && health.etcd !== "ok") showConnection("bad", `⚠ ${health.etcd}`, false);
  else showConnection("good", "● Live", false);
}

export function showOutage(reason) {
  showConnection("bad", `✕ Out of date: ${reason}`, true);
}

function showConnection(tone, text, isStale) {
  update(byId("connection"), { class: tone }, text);
  document.querySelector("main").classList.toggle("stale", isStale);
}
