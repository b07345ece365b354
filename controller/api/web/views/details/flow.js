// What the inspector says of a reservation, a best-effort flow or a trace.

import { beginChanging, release } from "../../actions/reserving.js";
import { select, turnTo } from "../../actions/selecting.js";
import { traceFlow } from "../../actions/tracing.js";
import { tracedHops, way } from "../../model/flows.js";
import { exact, listed } from "../../model/format.js";
import { flowOf } from "../../model/selection.js";
import { button, facts, lack } from "../controls.js";
import { h } from "../dom.js";

export function aboutFlow(state) {
  const [{ selection, chosenFlow, troubles }, flow] = [state, flowOf(state)];
  if (!flow) {
    return {
      title: selection.id,
      body: lack(chosenFlow, troubles.chosenFlow) ?? h("p", null, "It is gone."),
    };
  }
  const { reservation, hops, backup } = flow;
  const isScheduled = reservation?.state === "scheduled";
  const body = [
    h("p", { class: flow.isUnwell && "warning" }, flow.detail),
    facts([
      [isScheduled ? "Planned route" : "Route", way(hops) || "It holds no link."],
      ["Backup", way(backup)],
      ...(reservation ? reservationFacts(reservation) : []),
    ]),
  ];
  const trace =
    (reservation ? !isScheduled : flow.packet) && button("trace", "Trace", () => traceFlow(selection, flow));
  return { title: flow.title, body, actions: [reservation && reservationActions(reservation), trace] };
}

function reservationFacts({ traffic = [], notes = [], preempted = [] }) {
  const packets = (counts) =>
    ["offered", "policed", "delivered"]
      .map((kind) => `${exact(counts[`${kind}_packets`])} ${kind}`)
      .join(", ");
  return [
    ...traffic.map((counts, place) => [
      traffic.length > 1 ? `Packets, flow ${place + 1}` : "Packets",
      packets(counts),
    ]),
    ["Last displaced", listed(preempted)],
    ["Note", notes.join("; ")],
  ];
}

function reservationActions(reservation) {
  const { id, flows } = reservation;
  const change = (_, place) =>
    button(`change-${place}`, flows.length > 1 ? `Change flow ${place + 1}…` : "Change…", () =>
      beginChanging(id, place),
    );
  return [...flows.map(change), button("release", "Release…", () => release(reservation))];
}

export function aboutTraces({ traces, selection }) {
  const about = (trace, place) =>
    h(
      "section",
      { key: place },
      h(
        "p",
        { class: trace.delivered ? "" : "bad" },
        `${trace.packet.replace(" > ", " → ")}: ${trace.outcome}.`,
      ),
      facts([
        [trace.hops.some((hop) => hop.choices) ? "May take" : "Way", way(tracedHops(trace))],
        ["Note", trace.notes?.join("; ")],
      ]),
    );
  const actions = [
    button("rules", "Rules met", () => turnTo("trace")),
    selection.origin && button("back", "Back to the flow", () => select(selection.origin)),
  ];
  return { title: `Trace ${selection.id}`, body: traces.map(about), actions };
}
