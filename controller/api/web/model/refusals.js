// Puts the controller's refusal of a request into the words of the form.

import { FIELD } from "./fields.js";
import { withLocalTimes } from "./format.js";

const PLACE = /\bflows\[\d+\](?:\.match)?(?:\.(\w+)(?:\[\d+\])?)?: /g;
const API_NAME = /\b[a-z]+(?:_[a-z]+)+\b|^(?:priority|path|id)(?=:)/g;
const GUESS = /'([^']*)'; did you mean '([^']*)'\?/g;

export function inTheFormsWords(reason) {
  return withLocalTimes(reason)
    .replaceAll(PLACE, (_, name) => (name ? `${labelOf(name)}: ` : ""))
    .replaceAll(API_NAME, labelOf)
    .replaceAll(GUESS, (whole, typed, guess) => (areAlike(typed, guess) ? whole : `'${typed}'`))
    .replace("unknown host address or node", "no switch or host is called")
    .replace("unknown node", "no switch is called")
    .replace("unknown link", "no link is called");
}

const labelOf = (name) => (Object.hasOwn(FIELD, name) ? `“${FIELD[name].label}”` : name);

/** The controller always names the nearest, however far that is. A slip keeps most pairs of letters. */
function areAlike(first, second) {
  const pairsIn = (name) =>
    new Set([...` ${name.toLowerCase()} `.matchAll(/(?=(..))/g)].map(([, pair]) => pair));
  const [some, others] = [pairsIn(first), pairsIn(second)];
  return 2 * [...some].filter((pair) => others.has(pair)).length >= Math.max(some.size, others.size);
}
