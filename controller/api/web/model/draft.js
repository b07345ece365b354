// A draft is what the form holds: its `values` by field, and for a change the `basis` that they were filled
// from. Requests are made from these values alone, so nothing is sent that the user cannot see.

import { FIELDS } from "./fields.js";
import { endsNamed, someHostOf } from "./names.js";

const CHOSEN_GROUP = /^(239\.19[2-5]\.|ff18::f10e:)/;

/** It has its id from the start. The controller books one id once, so sending it again is always safe. */
export function newDraft() {
  const [random] = crypto.getRandomValues(new Uint32Array(1));
  return { id: `web-${random.toString(36).slice(-5)}`, basis: null, values: valuesOf({}, { match: {} }) };
}

/** For the flow at `place` in a reservation, which was read with this `etag`. */
export function draftOf(reservation, place, etag) {
  const values = valuesOf({ ...reservation, id: null }, reservation.flows[place]);
  return { id: reservation.id, basis: { reservation, place, etag, values }, values };
}

export const subjectOf = (draft) => ({ kind: "reservation", id: draft.values.id.trim() || draft.id });
export const fieldsOf = (draft) => FIELDS.filter((field) => !(draft.basis && field.isForNew));
export const differences = (values, others) => FIELDS.filter(({ name }) => values[name] !== others[name]);

/** What an edit makes meaningless is emptied with it, where the user sees that. */
export function edited(draft, name, value, network) {
  const values = { ...draft.values, [name]: value };
  if (name === "ip_proto" && !value) values.src_port = values.dst_port = "";
  if (name === "ends_at" && value) values.duration_s = "";
  if (name === "duration_s" && value) values.ends_at = "";
  if (name === "destinations" && endsNamed(value, network).length === 1 && CHOSEN_GROUP.test(values.group)) {
    values.group = "";
  }
  return { ...draft, values };
}

/** Puts the user's own edits on top of a newer reading of the reservation. */
export function rebased(draft, newer) {
  const edits = differences(draft.values, draft.basis.values).map(({ name }) => [name, draft.values[name]]);
  return { ...newer, values: { ...newer.values, ...Object.fromEntries(edits) } };
}

export function requestOf(draft, network) {
  return { ...read(draft, "request", network), id: subjectOf(draft).id, flows: [flowOf(draft, network)] };
}

/** Holds only what the user has edited. Null lifts a term, and a null group makes a flow unicast. */
export function changeOf(draft, network) {
  const { reservation, place, values } = draft.basis;
  const [edits, terms] = [differences(draft.values, values), read(draft, "request", network)];
  const change = {};
  for (const { name, unset = null } of edits.filter((field) => field.of === "request")) {
    change[name] = terms[name] ?? unset;
  }
  if (change.duration_s) delete change.ends_at;
  if (edits.some((field) => field.of !== "request")) {
    const flow = flowOf(draft, network);
    change.flows = reservation.flows.with(place, { ...flow, group: flow.group ?? null });
  }
  return change;
}

export function flowOf(draft, network) {
  return { ...read(draft, "flow", network), match: read(draft, "match", network) };
}

/** What to trace for a flow: one packet to its group, or else one to each destination. */
export function packetsOf({ source, destinations, group, match, vlan }, network) {
  return (group ? [group] : destinations).map((destination) => ({
    ...match,
    source: someHostOf(source, network),
    destination: someHostOf(destination, network),
    vlan,
  }));
}

function valuesOf(request, flow) {
  const parts = { request, flow, match: flow.match };
  return Object.fromEntries(FIELDS.map(({ name, of, show }) => [name, show(parts[of][name])]));
}

function read(draft, part, network) {
  const fields = fieldsOf(draft).filter((field) => field.of === part);
  return Object.fromEntries(fields.map(({ name, read }) => [name, read(draft.values[name], network)]));
}
