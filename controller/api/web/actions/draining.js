// Takes a link or a switch out of use, now or later, and puts it back. A `subject` is that link or switch.

import { call, path, unlessGone } from "../api/client.js";
import { drainsOf, drainedEnd } from "../model/drains.js";
import { time } from "../model/fields.js";
import { capitalized, count, joined, listed, span } from "../model/format.js";
import { inTheFormsWords } from "../model/refusals.js";
import { inWords } from "../model/selection.js";
import { state, update } from "../state.js";
import { confirm, perform } from "./perform.js";

export const beginScheduling = () => update({ drainTimes: { starts_at: "", ends_at: "" } });
export const editTime = (name, value) => update({ drainTimes: { ...state.drainTimes, [name]: value } });
export const cancelScheduling = () => update({ drainTimes: null });

export function tryDraining(subject) {
  perform(subject, `try draining ${inWords(subject)}`, async () => {
    const plan = await ask(subject, { dry_run: true });
    if (plan.state !== "proposed") return { text: `${capitalized(inWords(subject))} has a drain already.` };
    return {
      tone: "note",
      text: `Nothing has changed. Draining ${inWords(subject)} would move ${effectsOf(plan)}`,
    };
  });
}

export function schedule(subject) {
  const { starts_at: startsAt, ends_at: endsAt } = state.drainTimes;
  drain(subject, { starts_at: time.read(startsAt), ends_at: time.read(endsAt) });
}

export function drain(subject, terms = {}) {
  const times = state.drainTimes;
  perform(subject, `drain ${inWords(subject)}`, async () => {
    const made = await ask(subject, terms);
    const text =
      made.state === "scheduled"
        ? `Scheduled a drain of ${inWords(subject)} ${span(made.starts_at, made.ends_at)}.`
        : `Drained ${inWords(subject)}, which moved ${effectsOf(made)}`;
    if (state.drainTimes === times) cancelScheduling();
    return { text, holds: ({ drains }) => drains?.some(({ id }) => id === made.id) };
  });
}

/** Forces the very drain that was refused, with its times. */
export async function drainByForce(subject, { stuck, asked }) {
  const title = joined([`Drain ${inWords(subject)} by force`, span(asked.starts_at, asked.ends_at)], " ");
  const text = `That breaks ${listed(stuck.map(({ id }) => id))}, for as long as the drain lasts.`;
  if (await confirm(`${title}?`, text, "Drain")) drain(subject, { ...asked, force: true });
}

export async function endDrain(subject, { id, state: stage, starts_at: startsAt, ends_at: endsAt }) {
  const [name, isScheduled] = [inWords(subject), stage === "scheduled"];
  const question = [
    `Call off the drain of ${name}?`,
    `It is scheduled ${span(startsAt, endsAt)}.`,
    "Call off",
  ];
  if (isScheduled && !(await confirm(...question))) return;
  perform(subject, `end the drain of ${name}`, async () => {
    await unlessGone(call("DELETE", path`v1/drains/${id}`));
    const end = drainedEnd(subject, state);
    const outlook = end && !isScheduled && `It stays out of use, since switch ${end} is drained.`;
    return {
      text: joined([`${isScheduled ? "Called off" : "Ended"} the drain of ${name}.`, outlook], " "),
      holds: (now) => end === drainedEnd(subject, now) && (isScheduled || !drainsOf(subject, now).inForce),
    };
  });
}

async function ask({ kind, id }, terms) {
  try {
    return (await call("POST", "v1/drains", { [kind]: id, ...terms })).body;
  } catch (error) {
    throw Object.assign(error, {
      message: inTheFormsWords(error.message),
      body: { ...error.body, asked: terms },
    });
  }
}

function effectsOf({ moves, flows, pair_routes: routes, stuck, cut_off: cutOff }) {
  const moved = [
    moves.length ? listed(moves.map((move) => move.id)) : "no reservation",
    flows && count(flows, "best-effort flow"),
    routes.length && count(routes.length, "pair route"),
  ];
  const sentences = [
    `${joined(moved, " and ")}.`,
    stuck.length &&
      `There is no other way for ${listed(stuck.map(({ id, reason }) => `${id} (${reason})`))}.`,
    cutOff.length && `Best effort stays on drained links, which alone lead to ${listed(cutOff)}.`,
  ];
  return joined(sentences, " ");
}
