// The top of the page: the network's totals and notices, and whether what is shown is current.

import { count, exact } from "../model/format.js";
import { watch } from "../state.js";
import { byId, h, render } from "./dom.js";

const ALWAYS_READ = ["health", "network", "drains", "reservations", "flows", "warnings"];

export function showHeader() {
  watch(["network", "health", "reservations", "flows", "troubles"], (state) => {
    const { name, notices } = state.network;
    const { tone, text, isStale = false } = connectionOf(state);
    document.title = name ? `${name} · Flowloom` : "Flowloom";
    byId("main").classList.toggle("stale", isStale);
    render(
      byId("header"),
      h("h1", null, h("img", { src: "web/icon.svg", alt: "" }), "Flowloom", h("span", null, name)),
      h("ul", { id: "totals", "aria-label": "Totals" }, state.reservations && totals(state)),
      h("p", { id: "connection", role: "status", class: tone }, text),
      h(
        "ul",
        { id: "notices", class: "warning", "aria-label": "Notices", tabindex: -1 },
        notices.map((notice) => h("li", { key: notice }, `⚠ ${notice}`)),
      ),
    );
  });
}

function totals({ network, health, reservations, flows }) {
  const links = (state) => network.links.filter((link) => link.state === state).length;
  const broken = network.links.filter((link) => link.isBroken).length;
  const total = (key, text, tone) => h("li", { key, class: tone }, text);
  return [
    total("switches", count(network.nodes.filter((node) => node.table).length, "switch", "switches")),
    total("up", `${count(links("up"), "link")} up`),
    links("asleep") > 0 && total("asleep", `${exact(links("asleep"))} asleep`),
    broken > 0 && total("down", `✕ ${exact(broken)} down`, "bad"),
    total("hosts", count(network.hosts.length, "host")),
    total("reservations", count(reservations.total, "reservation")),
    flows && total("flows", count(flows.total, "best-effort flow")),
    health.role === "leader" && total("role", `leader, with ${count(health.standbys, "standby")}`),
  ];
}

function connectionOf({ health, troubles }) {
  const standby =
    health?.role === "standby" && `this is a standby, and ${health.leader ?? "no controller"} leads`;
  const outage = ALWAYS_READ.map((name) => troubles[name]).find(Boolean) ?? standby;
  if (outage) return { tone: "bad", text: `✕ Out of date: ${outage}`, isStale: true };
  if (!health) return { tone: "quiet", text: "Connecting" };
  if (health.solver !== "ok") return { tone: "bad", text: `⚠ Solver service: ${health.solver}` };
  if (health.role && health.etcd !== "ok") return { tone: "bad", text: `⚠ ${health.etcd}` };
  return { tone: "good", text: "● Live" };
}
