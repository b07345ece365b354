// The lists of reservations and of best-effort flows.

import { beginReserving } from "../actions/reserving.js";
import { aimAtFlows, searchFlows, toggle } from "../actions/selecting.js";
import { traceFlow } from "../actions/tracing.js";
import { exact } from "../model/format.js";
import { keyOf } from "../model/selection.js";
import { watch } from "../state.js";
import { button, moveByKeys, searchBox } from "./controls.js";
import { byId, h, render } from "./dom.js";

/** A finger does not rest on a list as a pointer does, so a touch never pauses it. */
const AIMING = {
  onpointerenter: (event) => aimAtFlows(event.pointerType === "mouse"),
  onpointerleave: () => aimAtFlows(false),
  onkeyup: () => aimAtFlows(true),
};

export function showFlows() {
  const panel = byId("flows");
  panel.addEventListener("focusout", () => aimAtFlows(matchMedia("(hover)").matches && isPointedAt()));
  watch(["reservations", "flows", "selection", "flowSearch", "draft"], (state) => {
    panel.hidden = state.draft !== null;
    render(
      panel,
      h(
        "div",
        { class: "bar" },
        h("h2", null, "Flows"),
        searchBox("flow-search", "Search the flows", state.flowSearch, searchFlows),
        button("reserve", "Reserve…", beginReserving, { class: "primary" }),
      ),
      h(
        "div",
        { class: "scroll" },
        list("reservations", "Reservations", "reservation", state.reservations, state.selection),
        list("best-effort", "Best effort", "best-effort", state.flows, state.selection, AIMING),
      ),
    );
  });
}

const isPointedAt = () => byId("best-effort").matches(":hover");

function list(id, title, kind, listing, selection, handlers = {}) {
  const rows = (listing?.rows ?? []).map((flow, place) => row({ kind, id: flow.id }, flow, place, selection));
  return [
    h("h3", null, title, h("span", { id: `${id}-count` }, listing && counted(listing))),
    h("ul", { id, class: "rows", onkeydown: moveByKeys, ...handlers }, rows),
  ];
}

function counted({ rows, total, isPaused }) {
  const amount = rows.length < total ? `${rows.length} of ${exact(total)}` : total ? exact(total) : "none";
  return isPaused ? `paused · ${amount}` : amount;
}

function row(subject, flow, place, selection) {
  const words = [h("span", null, flow.title), h("small", { class: flow.isUnwell && "warning" }, flow.detail)];
  const isChosen = keyOf(subject) === keyOf(selection);
  const isTraceable = flow.packet || (flow.hops.length > 0 && flow.reservation?.state !== "scheduled");
  return h(
    "li",
    { key: flow.id },
    button("pick", words, () => toggle(subject), {
      "aria-pressed": String(isChosen),
      tabindex: place ? -1 : 0,
    }),
    isTraceable &&
      button("trace", "Trace", () => traceFlow(subject, flow), {
        "aria-label": `Trace ${flow.id}`,
        tabindex: -1,
      }),
  );
}
