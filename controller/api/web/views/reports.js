// How actions have fared. A report stands by what it is about, or floats above the page while that is not
// shown.

import { dismiss } from "../actions/perform.js";
import { subjectOf } from "../model/draft.js";
import { moment } from "../model/format.js";
import { inspected, keyOf } from "../model/selection.js";
import { watch } from "../state.js";
import { button } from "./controls.js";
import { byId, h, render } from "./dom.js";

const MARKS = { good: "✓ ", bad: "✕ ", doubt: "? " };

/** The parts of the state that `reportOn` reads. */
export const REPORT_PARTS = ["reports", "network", "drains", "routes", "chosenFlow"];

/** Returns the report on a subject, unless it has ceased to be true. */
export function reportOn(subject, state) {
  const report = state.reports[keyOf(subject)];
  return (report?.holds?.(state) ?? true) ? report : undefined;
}

/** The region is there before its text, so that screen readers announce that. */
export function reportLine(id, report, attributes) {
  return h("div", { key: id, id, role: "status" }, report && line(report, attributes));
}

export function showReportsFromElsewhere() {
  watch([...REPORT_PARTS, "selection", "draft", "pin"], (state) => {
    const inSight = [inspected(state), state.draft && subjectOf(state.draft)].map(keyOf);
    const subjects = Object.values(state.reports).map((report) => report.subject);
    const reports = subjects
      .filter((subject) => !inSight.includes(keyOf(subject)))
      .map((one) => reportOn(one, state));
    render(byId("elsewhere"), reports.filter(Boolean).map(floating));
  });
}

function floating(report) {
  const close = button("dismiss", "✕", () => dismiss(report.subject), { "aria-label": "Dismiss" });
  return h("div", { key: keyOf(report.subject) }, line(report), !report.isPending && close);
}

function line({ tone, text, at }, attributes = {}) {
  const when = at && h("time", null, moment(at));
  return h("p", { key: text, class: `report ${tone}`, ...attributes }, MARKS[tone], text, " ", when);
}
