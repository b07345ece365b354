// What every action shares: it runs once at a time, asks before it destroys, and reports how it has fared.

import { Doubt, Refusal } from "../api/client.js";
import { readAgain } from "../api/polling.js";
import { capitalized } from "../model/format.js";
import { keyOf } from "../model/selection.js";
import { state, update } from "../state.js";

const CHANGED_BY_ACTIONS = [
  "network",
  "reservations",
  "chosenFlow",
  "drains",
  "routes",
  "pairPaths",
  "bookings",
];

/**
 * Runs `work`, unless an action on the same `subject` is under way. `aim` names it, as in "drain link ab".
 *
 * `work` resolves to its report, or to nothing if there is nothing to say. A report has a `text` that names
 * the subject, and perhaps `holds`, which tells from the state whether that is still true.
 */
export async function perform(subject, aim, work) {
  if (state.reports[keyOf(subject)]?.isPending) return;
  post(subject, { tone: "quiet", text: `Asking the controller to ${aim}…`, isPending: true });
  const report = await work().catch((error) => reportOn(error, aim));
  const reading = readAgain(CHANGED_BY_ACTIONS);
  if (report?.holds) await reading;
  post(subject, report && { tone: "good", at: Date.now(), ...report });
}

/** Resolves to whether the user agrees. `verb` is on the button that says so. */
export async function confirm(title, text, verb) {
  if (state.question) return false;
  const { promise, resolve } = Promise.withResolvers();
  update({ question: { title, text, verb, resolve } });
  return promise;
}

export function answer(isAgreed) {
  state.question?.resolve(isAgreed);
  update({ question: null });
}

export const dismiss = (subject) => post(subject, null);

function post(subject, report) {
  const { [keyOf(subject)]: _, ...others } = state.reports;
  update({ reports: report ? { ...others, [keyOf(subject)]: { ...report, subject } } : others });
}

function reportOn(error, aim) {
  if (error instanceof Refusal) {
    const stop = error.message.endsWith("?") ? "" : ".";
    return { tone: "bad", text: `Could not ${aim}: ${error.message}${stop}`, refusal: error.body };
  }
  if (!(error instanceof Doubt)) reportError(error);
  const doubt = `The request to ${aim} may or may not have been carried out. It is safe to try again.`;
  return { tone: "doubt", text: `${capitalized(error.message)}. ${doubt}` };
}
