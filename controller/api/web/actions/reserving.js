// Makes, changes and releases reservations.

import { call, get, path, Refusal, unlessGone } from "../api/client.js";
import {
  changeOf,
  differences,
  draftOf,
  edited,
  newDraft,
  rebased,
  requestOf,
  subjectOf,
} from "../model/draft.js";
import { endsOf } from "../model/flows.js";
import { exact, joined, listed, moment, span } from "../model/format.js";
import { inTheFormsWords } from "../model/refusals.js";
import { keyOf } from "../model/selection.js";
import { state, update } from "../state.js";
import { confirm, dismiss, perform } from "./perform.js";
import { seek, select } from "./selecting.js";

export const beginReserving = () => open(newDraft());

/** A refusal was about what the form held, so it goes with the form. Doubt about a booking stays in sight. */
export function cancel() {
  const subject = subjectOf(state.draft);
  if (["bad", "note"].includes(state.reports[keyOf(subject)]?.tone)) dismiss(subject);
  update({ draft: null });
}

export function edit(name, value) {
  update({ draft: edited(state.draft, name, value, state.network) });
}

export function beginChanging(id, place) {
  perform({ kind: "reservation", id }, `read ${id}`, async () => open(await readDraft(id, place)));
}

export async function submit() {
  const { draft } = state;
  const subject = subjectOf(draft);
  if (draft.basis && !differences(draft.values, draft.basis.values).length) return cancel();
  if (!(await mayDisplace(draft))) return;
  perform(subject, `${draft.basis ? "change" : "reserve"} ${subject.id}`, async () => {
    try {
      const report = await (draft.basis ? change(draft) : reserve(draft));
      if (state.draft?.id === draft.id) {
        cancel();
        select(subject);
        seek("inspector");
      }
      return report;
    } catch (error) {
      if (error instanceof Refusal) error.message = inTheFormsWords(error.message);
      throw error;
    }
  });
}

/** Asks what could be booked between the form's ends, for its times. */
export function askWhatIsFree() {
  const { draft, network } = state;
  const { flows, starts_at: from, ends_at: endsAt, duration_s: durationS } = requestOf(draft, network);
  const until = durationS
    ? new Date(new Date(from ?? Date.now()).getTime() + 1000 * durationS).toISOString()
    : endsAt;
  const [{ source, destinations }] = flows;
  const ask = async (destination) => {
    const query = { source, destination, ...(from && { from }), ...(until && { until }) };
    return `${exact((await get("v1/availability", query)).body.mbps)} Mbit/s to ${destination}`;
  };
  perform(subjectOf(draft), "say what is free", async () => {
    const rates = await Promise.all(destinations.map(ask)).catch((error) => {
      throw new Refusal(inTheFormsWords(error.message));
    });
    const text = `Free ${span(from, until) || "from now on"}: ${listed(rates)}.`;
    return { tone: "note", text };
  });
}

export async function release({ id, flows }) {
  const text = `${flows.map(endsOf).join("; ")} will lose its bandwidth. This cannot be undone.`;
  if (!(await confirm(`Release ${id}?`, text, "Release"))) return;
  perform({ kind: "reservation", id }, `release ${id}`, async () => {
    const answer = await unlessGone(call("DELETE", path`v1/requests/${id}`));
    if (state.draft?.id === id) cancel();
    return { text: answer ? `Released ${id}.` : `${id} had been released already.` };
  });
}

function open(draft) {
  update({ draft });
  seek("reserving");
}

function mayDisplace({ values: { preempt, priority } }) {
  const text = `If there is no room, reservations with a priority under ${priority} will lose their bandwidth.`;
  return !preempt || !Number(priority) || confirm("Displace others if need be?", text, "Go on");
}

async function reserve(draft) {
  try {
    const { body } = await call("POST", "v1/requests", requestOf(draft, state.network));
    const verb =
      body.state === "scheduled" ? `Booked ${body.id} for ${moment(body.starts_at)}` : `Reserved ${body.id}`;
    return reportOn(body, `${verb}.`);
  } catch (error) {
    if (!error.message.endsWith(`has the id ${draft.id}`)) throw error;
    throw new Refusal(
      "an earlier attempt has been booked under that name, with other terms. Cancel, and change that",
    );
  }
}

async function change(draft) {
  const { id, basis } = draft;
  try {
    const terms = changeOf(draft, state.network);
    const { body } = await call("PATCH", path`v1/requests/${id}`, terms, { ifMatch: basis.etag });
    return reportOn(body, `Changed ${id}.`);
  } catch (error) {
    if (error.status === 404) throw new Refusal("it has been released, or has ended");
    if (error.status !== 412) throw error;
    return catchUp(draft);
  }
}

/** The other change may be this very one, if its answer was lost. */
async function catchUp(draft) {
  const newer = await readDraft(draft.id, draft.basis.place);
  const merged = rebased(draft, newer);
  if (!differences(merged.values, newer.values).length) return { text: `${draft.id} is now as you asked.` };
  if (state.draft?.id === draft.id) update({ draft: merged });
  const shown = (value) => ({ true: "on", false: "off", "": "empty" })[value] ?? value;
  const news = differences(newer.values, draft.basis.values).map(
    ({ name, label }) => `“${label}” is now ${shown(newer.values[name])}`,
  );
  throw new Refusal(
    `it has changed since the form was opened (${news.join("; ") || "another of its flows"}). ` +
      "The form now has your edits on top of that. Press Change again to apply them",
  );
}

async function readDraft(id, place) {
  const answer = await unlessGone(get(path`v1/requests/${id}`));
  if (!answer?.body.flows[place])
    throw new Refusal(answer ? "it no longer has that flow" : "it has been released");
  return draftOf(answer.body, place, answer.etag);
}

function reportOn({ id, preempted }, text) {
  return {
    text: joined([text, preempted && `It displaced ${listed(preempted)}.`], " "),
    holds: ({ chosenFlow }) => chosenFlow?.id !== id || chosenFlow.flow !== null,
  };
}
