// The Escape key backs out of one thing at a time. A dialog closes by itself.

import { state } from "../state.js";
import { cancelScheduling } from "./draining.js";
import { cancelPinning } from "./pinning.js";
import { cancel } from "./reserving.js";
import { select } from "./selecting.js";

export function escape() {
  if (state.question || state.signIn) return;
  if (state.pin) cancelPinning();
  else if (state.drainTimes) cancelScheduling();
  else if (state.draft) cancel();
  else select(null);
}
