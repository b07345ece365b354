// Follows packets through the rules that the switches hold.

import { call, Refusal } from "../api/client.js";
import { flowOf, packetsOf, subjectOf } from "../model/draft.js";
import { moment } from "../model/format.js";
import { inTheFormsWords } from "../model/refusals.js";
import { keyOf } from "../model/selection.js";
import { state, update } from "../state.js";
import { perform } from "./perform.js";
import { chooseTab, select } from "./selecting.js";

export function traceDraft() {
  trace(subjectOf(state.draft), packetsOf(flowOf(state.draft, state.network), state.network));
}

export function traceFlow(subject, { reservation, packet }) {
  trace(subject, reservation?.flows.flatMap((flow) => packetsOf(flow, state.network)) ?? [packet]);
}

function trace(subject, packets) {
  const [selected, origin] = [keyOf(state.selection), state.draft ? null : subject];
  perform(subject, "trace it", async () => {
    const answers = await Promise.all(packets.map((packet) => call("POST", "v1/trace", packet))).catch(
      (error) => {
        throw new Refusal(inTheFormsWords(error.message)); // A trace changes nothing, so there is no doubt.
      },
    );
    update({ traces: answers.map((answer) => answer.body) });
    chooseTab("trace");
    if (selected === keyOf(state.selection))
      select({ kind: "trace", id: `at ${moment(Date.now())}`, origin });
  });
}
