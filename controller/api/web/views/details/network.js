// What the inspector says of a switch or a link.

import { beginPinning } from "../../actions/pinning.js";
import { turnTo } from "../../actions/selecting.js";
import { drainedEnd } from "../../model/drains.js";
import { count, exact, joined, listed, measured, percent } from "../../model/format.js";
import { groupsIn, nameOf, rulesIn, stateOf } from "../../model/network.js";
import { button, facts, lack } from "../controls.js";
import { h } from "../dom.js";
import { drainActions, drainFacts, drainForm } from "./drains.js";
import { plot } from "./plot.js";

export function aboutNode(state, report) {
  const { selection, network, drainTimes } = state;
  const [title, node] = [`Switch ${selection.id}`, network.nodes.find(({ id }) => id === selection.id)];
  if (!node?.table) {
    return {
      title,
      body: h("p", { class: "bad" }, "✕ It is not connected."),
      actions: drainActions(state, report),
    };
  }
  const { table } = node;
  const inTable0 = joined([exact(table.flow_entries), table.flow_table && exact(table.flow_table)], " of ");
  const body = facts([
    ...drainFacts(state),
    ["Holds", `${count(rulesIn(table), "rule")} and ${count(groupsIn(table), "group")}`],
    ["In table 0", `${inTable0} rules`],
    ["Has had", `${count(table.evictions, "eviction")} and ${count(table.errors, "error")}`],
    ["Datapath id", joined([String(node.dpid), node.lab_name && `(${node.lab_name} in a lab)`], " ")],
    ["Hosts", listed(node.hosts.map(nameOf)) || "none"],
  ]);
  const own = [
    button("rules", "Rules", () => turnTo("rules")),
    button("groups", "Groups", () => turnTo("groups")),
    button("pin", "Pin a path from here", () => beginPinning(node.id)),
  ];
  return {
    title,
    body: drainTimes ? drainForm(state) : body,
    actions: [!drainTimes && own, drainActions(state, report)],
  };
}

export function aboutLink(state, report) {
  const { selection, network, drainTimes, linkHistory, troubles } = state;
  const [title, link] = [`Link ${selection.id}`, network.links.find(({ id }) => id === selection.id)];
  if (!link) return { title, body: h("p", null, "It is gone.") };
  const end = drainedEnd(selection, state);
  const condition = [
    `${link.isBroken ? "✕ " : ""}${stateOf(link)}${end ? `, with switch ${end}` : ""}`,
    !link.isBroken && `${exact(link.capacity_mbps)} Mbit/s, ${measured(link.delay_ms)} ms`,
    link.isRadio && `channel ${link.channel}, ${percent(link.booked)} of airtime booked`,
  ];
  const body = [
    facts([
      ["State", joined(condition, " · ")],
      ...drainFacts(state),
      ...(link.isBroken ? [] : directions(link)),
    ]),
    link.state !== "not found" && (lack(linkHistory, troubles.linkHistory) ?? plot(linkHistory)),
  ];
  return { title, body: drainTimes ? drainForm(state) : body, actions: drainActions(state, report) };
}

function directions(link) {
  return [link.source, link.target].map((end, side) => {
    const more = link.isRadio
      ? `${percent(link.delivery[side])} delivered`
      : `${exact(link.booked_mbps[side])} booked`;
    return [`From ${end}`, `${measured(link.measured_mbps[side])} Mbit/s measured, ${more}`];
  });
}
