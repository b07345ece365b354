// All that the page knows, in one object. Only `api/` and `actions/` update it; `views/` and `map/` draw it.

import { WHOLE } from "./model/camera.js";
import { NO_NETWORK } from "./model/network.js";
import { NO_HIGHLIGHT } from "./model/selection.js";

/** A value is replaced, never changed in place, so that `watch` can tell what is new. */
export const state = {
  // What the controller has said, under the names in `api/sources.js`. Null stands for not yet read.
  health: null,
  network: NO_NETWORK,
  drains: null,
  routes: null,
  reservations: null,
  flows: null,
  chosenFlow: null,
  events: null,
  warnings: null,
  moves: null,
  traffic: null,
  pairPaths: null,
  linkHistory: null,
  rules: null,
  groups: null,
  bookings: null,
  /** Why a source could not be read, by its name. */
  troubles: {},

  // What the user looks at.
  /** A `kind` and an `id`: a node, link, pair, reservation, best-effort flow or trace. */
  selection: null,
  /** The switch whose rules and groups the tabs show: the one that was selected last. */
  listedSwitch: null,
  flowSearch: "",
  isAimingAtFlows: false,
  measure: "measured",
  /** What the selection lights up on the map. It follows from the rest, and changes far less often. */
  highlight: NO_HIGHLIGHT,
  camera: WHOLE,
  /** The camera as it was before the gesture that is now under way. */
  settledCamera: WHOLE,
  mapSize: { width: 0, height: 0 },
  tab: "events",
  tabSearch: "",
  sorting: null,
  isTabTall: false,
  timelineHours: null,
  /** The part of the page that was last asked to come into view. */
  sought: null,

  // What the user is doing.
  /** The form's contents while it is open. See `model/draft.js`. */
  draft: null,
  /** The `nodes` and `links` of a path that is being pinned, and its `destination` if that is fixed. */
  pin: null,
  /** The times of a drain that is being scheduled. */
  drainTimes: null,
  traces: null,
  /** How each action has fared, by the key of what it is about. See `actions/perform.js`. */
  reports: {},
  question: null,
  signIn: null,
};

const watchers = [];
let isDue = false;

export function update(changes) {
  Object.assign(state, changes);
  notifySoon();
}

/** Calls `watcher` whenever one of these parts of the state has changed. It is given those parts alone. */
export function watch(names, watcher) {
  watchers.push({ names, watcher, seen: null });
  notifySoon();
}

function notifySoon() {
  if (!isDue) queueMicrotask(notify);
  isDue = true;
}

function notify() {
  isDue = false;
  for (const entry of watchers) {
    if (entry.seen && entry.names.every((name) => entry.seen[name] === state[name])) continue;
    entry.seen = Object.fromEntries(entry.names.map((name) => [name, state[name]]));
    try {
      entry.watcher(entry.seen);
    } catch (error) {
      reportError(error); // One faulty view must not freeze the others.
    }
  }
}
