// The form that makes, books or changes a reservation, or traces its packets.

import { askWhatIsFree, cancel, edit, submit } from "../actions/reserving.js";
import { traceDraft } from "../actions/tracing.js";
import { fieldsOf, subjectOf } from "../model/draft.js";
import { FIELD } from "../model/fields.js";
import { PROTOCOLS } from "../model/flows.js";
import { timeZone } from "../model/format.js";
import { endsNamed } from "../model/names.js";
import { nameOf } from "../model/network.js";
import { watch } from "../state.js";
import { button } from "./controls.js";
import { byId, h, render } from "./dom.js";
import { REPORT_PARTS, reportLine, reportOn } from "./reports.js";

const SCROLLS_INTO_SIGHT = { onshown: (element) => element.scrollIntoView({ block: "nearest" }) };
const RATE = { min: 0, step: "any" };
const TIME = { step: 1, columns: 3 };
const upTo = (max, placeholder = "Any") => ({ min: 0, max, placeholder });

/**
 * Each part's fields in order, with their inputs' attributes. A row has six `columns`, and most fields take
 * two.
 */
const TRAFFIC = {
  source: { columns: 3, list: "ends", placeholder: "Switch, host or address", required: true },
  destinations: { columns: 3, list: "ends", placeholder: "One, or several", required: true },
  bandwidth_mbps: { ...RATE, required: true },
  max_mbps: { ...RATE, placeholder: "No more" },
  max_delay_ms: { ...RATE, placeholder: "Any" },
  ip_proto: {},
  src_port: upTo(65535),
  dst_port: upTo(65535),
  protect: { columns: 3 },
  two_way: { columns: 3 },
};
const WHEN = { starts_at: TIME, ends_at: TIME, duration_s: RATE };
const MORE = {
  priority: upTo(65535, "0"),
  preempt: { columns: 4 },
  avoid_links: { columns: 3, placeholder: "None" },
  avoid_nodes: { columns: 3, placeholder: "None" },
  path: { columns: 6, placeholder: "Any; or its switches in order" },
  dscp: upTo(63),
  vlan: upTo(4094, "Its own"),
  packet_bytes: upTo(65507, "Unknown"),
  class: { columns: 3 },
  id: { columns: 3 },
};
const GROUP = { group: { columns: 6, placeholder: "The controller chooses one if it is needed" } };

export function showForm() {
  watch([...REPORT_PARTS, "draft"], (state) => {
    byId("reserving").hidden = !state.draft;
    render(byId("reserving"), state.draft && form(state));
  });
}

function form(state) {
  const { draft, network } = state;
  const report = reportOn(subjectOf(draft), state);
  const onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  const onshown = (element) => {
    const first = element.elements[draft.basis ? "bandwidth_mbps" : "source"];
    first.focus({ preventScroll: true });
    first.select();
  };
  const timesHint = `Times are in ${timeZone}. Without them it starts now and has no end.`;
  return h(
    "form",
    { key: `${draft.id} ${draft.basis?.place}`, autocomplete: "off", onsubmit, onshown },
    h("div", { class: "bar" }, h("h2", { id: "form-title" }, titleOf(draft))),
    h(
      "div",
      { class: "scroll" },
      h("div", { class: "fields" }, inputs(TRAFFIC, draft)),
      part("group", "Multicast", GROUP, draft, groupHint(draft, network), isMulticast(draft, network)),
      part("when", "Start and end", WHEN, draft, [noEnd(draft), h("p", null, timesHint)]),
      part("more", "Priority, detours and more", MORE, draft),
    ),
    h("footer", null, reportLine("outcome", report, SCROLLS_INTO_SIGHT), buttons(draft, report?.isPending)),
    h("datalist", { id: "ends" }, suggestions(network)),
  );
}

function titleOf({ id, basis }) {
  if (!basis) return "Reserve bandwidth";
  return basis.reservation.flows.length > 1 ? `Change flow ${basis.place + 1} of ${id}` : `Change ${id}`;
}

/** A part that holds anything is open. If the user folds it, its title still names what is in it. */
function part(key, title, layout, draft, more = null, isNeeded = false) {
  const filled = fieldsOf(draft).filter(({ name }) => name in layout && draft.values[name]);
  const summary = filled.map(({ name, label, type }) =>
    type === "checkbox" ? label : `${label} ${draft.values[name]}`,
  );
  const reopen = (event) => (event.target.closest("details").open = true);
  return h(
    "details",
    { key, onshown: (element) => (element.open = isNeeded || filled.length > 0), open: isNeeded },
    h("summary", null, title, h("span", null, summary.join(" · "))),
    h("div", { class: "fields" }, inputs(layout, draft, { oninvalid: reopen }), more),
  );
}

function inputs(layout, draft, shared = {}) {
  const names = Object.keys(layout).filter((name) => fieldsOf(draft).includes(FIELD[name]));
  return names.map((name) => {
    const [{ label, type }, { columns = 2, ...attributes }] = [FIELD[name], layout[name]];
    const control = controlOf(name, draft, { ...shared, ...attributes, name });
    const content = type === "checkbox" ? [control, label] : [label, control];
    return h("label", { key: name, class: `${type} columns-${columns}` }, content);
  });
}

function controlOf(name, { id, values }, attributes) {
  const [{ type }, value] = [FIELD[name], values[name]];
  if (type === "checkbox") {
    return h("input", {
      ...attributes,
      type,
      checked: value,
      onchange: (event) => edit(name, event.target.checked),
    });
  }
  const oninput = (event) => edit(name, event.target.value);
  if (type === "select")
    return h("select", { ...attributes, value, onchange: oninput }, options(name, value));
  const disabled = name.endsWith("_port") && !PROTOCOLS[values.ip_proto];
  return h("input", { placeholder: name === "id" && id, ...attributes, type, value, oninput, disabled });
}

function options(name, chosen) {
  const usual = name === "class" ? { "": "QoS", "best-effort": "Best effort" } : { "": "All", ...PROTOCOLS };
  const values = new Set(["", ...Object.keys(usual), chosen]);
  return [...values].map((value) => h("option", { key: value, value }, usual[value] ?? `Protocol ${value}`));
}

const isMulticast = ({ values }, network) =>
  Boolean(values.group) || endsNamed(values.destinations, network).length > 1;

function groupHint(draft, network) {
  const text = isMulticast(draft, network)
    ? "This is multicast. Only what the source sends to the group address is reserved, not what it sends to a host."
    : "This is unicast. With a group address, or several destinations, it would be multicast.";
  return h("p", { id: "group-hint" }, text);
}

function noEnd({ values }) {
  const lift = () => ["ends_at", "duration_s"].forEach((name) => edit(name, ""));
  return button("no-end", "No end", lift, {
    class: "columns-2",
    disabled: !values.ends_at && !values.duration_s,
  });
}

function buttons(draft, isPending) {
  const verb = draft.basis ? "Change" : draft.values.starts_at ? "Book" : "Reserve";
  const givenEnds = (act) => (event) =>
    ["source", "destinations"].every((name) => event.target.form.elements[name].reportValidity()) && act();
  const busy = { "aria-disabled": isPending && "true" };
  return h(
    "div",
    { class: "buttons" },
    button("submit", verb, () => {}, { type: "submit", class: "primary", ...busy }),
    !draft.basis && button("free", "What is free?", givenEnds(askWhatIsFree), busy),
    button("trace", "Trace", givenEnds(traceDraft), {
      title: "Follow such a packet through the switches' rules",
      ...busy,
    }),
    button("cancel", "Cancel", cancel),
  );
}

function suggestions({ nodes }) {
  return nodes
    .filter((node) => node.hosts.length)
    .map(({ id, hosts }) =>
      h("option", { key: id, value: id, label: hosts.slice(0, 3).map(nameOf).join(", ") }),
    );
}
