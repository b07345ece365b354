// The part of the inspector that drains the selected switch or link.

import * as draining from "../../actions/draining.js";
import { drainsOf } from "../../model/drains.js";
import { FIELD } from "../../model/fields.js";
import { joined, span, timeZone } from "../../model/format.js";
import { button } from "../controls.js";
import { h } from "../dom.js";

export function drainFacts(state) {
  const { inForce, scheduled } = drainsOf(state.selection, state);
  const fact = (drain) => [
    `Drain ${drain.id}`,
    joined([drain.state, span(drain.starts_at, drain.ends_at)], " "),
  ];
  return [inForce, ...scheduled].filter(Boolean).map(fact);
}

export function drainActions(state, report) {
  const { selection, drainTimes } = state;
  const { inForce, scheduled } = drainsOf(selection, state);
  const force =
    report?.refusal?.stuck?.length > 0 &&
    button("force", "Drain by force…", () => draining.drainByForce(selection, report.refusal));
  if (drainTimes) {
    return [
      button("schedule", "Schedule", () => {}, { type: "submit", form: "drain-times", class: "primary" }),
      force,
      button("cancel", "Cancel", draining.cancelScheduling),
    ];
  }
  const callOff = (drain) =>
    button(`end-${drain.id}`, `Call off ${drain.id}…`, () => draining.endDrain(selection, drain));
  return [
    inForce && button("put-back", "End the drain", () => draining.endDrain(selection, inForce)),
    !inForce && button("dry-run", "Dry run", () => draining.tryDraining(selection)),
    !inForce && button("drain", "Drain", () => draining.drain(selection)),
    force,
    button("later", "Drain later…", draining.beginScheduling),
    scheduled.map(callOff),
  ];
}

export function drainForm({ selection, drainTimes }) {
  const onsubmit = (event) => {
    event.preventDefault();
    draining.schedule(selection);
  };
  const input = ([name, value]) => {
    const { label, type } = FIELD[name];
    const oninput = (event) => draining.editTime(name, event.target.value);
    const control = h("input", { name, type, step: 1, value, oninput, required: name === "starts_at" });
    return h("label", { key: name, class: `${type} columns-3` }, label, control);
  };
  return h(
    "form",
    { id: "drain-times", class: "fields", onsubmit },
    Object.entries(drainTimes).map(input),
    h("p", null, `Times are in ${timeZone}. Without an end, the drain lasts until you end it.`),
  );
}
