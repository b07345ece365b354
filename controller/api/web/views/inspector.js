// The panel that describes the selection, offers what can be done to it, and says how that has fared.

import { seek, select } from "../actions/selecting.js";
import { subjectOf } from "../model/draft.js";
import { inspected, keyOf, SELECTION_PARTS } from "../model/selection.js";
import { watch } from "../state.js";
import { button } from "./controls.js";
import { aboutFlow, aboutTraces } from "./details/flow.js";
import { aboutLink, aboutNode } from "./details/network.js";
import { aboutPair, aboutPin } from "./details/pair.js";
import { byId, h, render } from "./dom.js";
import { REPORT_PARTS, reportLine, reportOn } from "./reports.js";

/** Each takes the state and the selection's report, and returns a `title`, a `body` and `actions`. */
const ABOUT = {
  node: aboutNode,
  link: aboutLink,
  pair: aboutPair,
  reservation: aboutFlow,
  "best-effort": aboutFlow,
  trace: aboutTraces,
};
const PARTS = [
  ...SELECTION_PARTS,
  ...REPORT_PARTS,
  "draft",
  "drainTimes",
  "linkHistory",
  "traffic",
  "troubles",
];

export function showInspector() {
  watch(PARTS, (state) => {
    const { selection, draft, pin } = state;
    const isInTheForm = draft && keyOf(subjectOf(draft)) === keyOf(selection);
    const isEmpty = !pin && (!selection || isInTheForm);
    byId("inspector").hidden = isEmpty;
    render(byId("inspector"), !isEmpty && contents(state));
  });
}

function contents(state) {
  const report = reportOn(inspected(state), state);
  const { title, body, actions = [] } = (state.pin ? aboutPin : ABOUT[state.selection.kind])(state, report);
  return [
    h(
      "div",
      { class: "bar" },
      h("h2", { id: "selected" }, title),
      button("map", "Map", () => seek("network")),
      button("close", "✕", () => select(null), { "aria-label": "Clear the selection" }),
    ),
    h("div", { key: keyOf(state.selection), id: "details", class: "scroll" }, body),
    h(
      "footer",
      null,
      reportLine("action-outcome", report),
      h(
        "fieldset",
        {
          id: "actions",
          class: "buttons",
          "aria-label": "Actions",
          "aria-busy": report?.isPending && "true",
        },
        actions,
      ),
    ),
  ];
}
