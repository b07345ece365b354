// The tabs that show the controller's log: all of it, its warnings and errors, and the engineering loop's
// part.

import { toggle } from "../../actions/selecting.js";
import { capitalized, exact, moment } from "../../model/format.js";
import { pairOf } from "../../model/selection.js";
import { button } from "../controls.js";
import { h } from "../dom.js";
import { prose, table, words } from "./table.js";

const LEVELS = { warning: "⚠ Warning", error: "✕ Error" };
const TONES = { warning: "warning", error: "bad" };
const MOST_PAIRS = 12;

const TIME = { ...words("Time", (line) => line.at), format: moment, style: "time" };
const COLUMNS = [TIME, words("Level", (line) => LEVELS[line.level]), prose("Event", (line) => line.text)];
const LOG = { columns: COLUMNS, idOf: (line) => line.number, toneOf: (line) => TONES[line.level] ?? "" };

export const eventsTab = (state) =>
  table(state, { ...LOG, rows: state.events, empty: "Nothing has happened yet." });

export function warningsTab(state) {
  return table(state, {
    ...LOG,
    rows: state.warnings,
    empty: "This controller has logged no warning and no error.",
  });
}

export function engineeringTab(state) {
  const { engineering: method, why_not_engineering: whyNot } = state.health;
  return table(state, {
    ...LOG,
    columns: [
      TIME,
      prose("What and why", (line) => capitalized(line.text)),
      { ...words("Pairs", pairsOf), content },
    ],
    rows: state.moves,
    caption: whyNot
      ? `The engineering loop does not run: ${whyNot}.`
      : `The engineering loop moves unreserved traffic off links that are too full. Its method is ${method}.`,
    empty: "It has moved nothing yet.",
  });
}

const pairsOf = (line) => line.pairs?.map((pair) => pairOf(...pair).id).join(", ");

function content({ pairs = [] }) {
  const subjects = pairs.slice(0, MOST_PAIRS).map((pair) => pairOf(...pair));
  const more = pairs.length > MOST_PAIRS && `and ${exact(pairs.length - MOST_PAIRS)} more`;
  return [
    subjects.map((pair) =>
      h(
        "div",
        { key: pair.id },
        button(pair.id, pair.id, () => toggle(pair)),
      ),
    ),
    more,
  ];
}
