// The buttons, choices and lists that several views use.

import { h } from "./dom.js";

/** The second click of a double click does nothing, since another button may have come under the pointer. */
export function button(key, text, act, attributes = {}) {
  const onclick = (event) => (event.detail > 1 ? event.preventDefault() : act(event));
  return h("button", { key, type: "button", onclick, ...attributes }, text);
}

/** `options` are pairs of a value and its text. */
export function choice(name, label, options, chosen, choose) {
  const option = ([value, text]) =>
    h(
      "label",
      { key: value },
      h("input", {
        type: "radio",
        name,
        value: String(value),
        checked: value === chosen,
        onchange: () => choose(value),
      }),
      text,
    );
  return h("fieldset", { key: name, class: "choice", "aria-label": label }, options.map(option));
}

export function searchBox(id, label, value, search) {
  const oninput = (event) => search(event.target.value);
  return h("input", {
    key: id,
    id,
    type: "search",
    placeholder: "Search",
    "aria-label": label,
    value,
    oninput,
  });
}

/** `entries` are pairs of a label and its value. Those without a value are left out. */
export function facts(entries) {
  const given = entries.filter((entry) => entry && entry[1]);
  const fact = ([label, value]) => h("div", { key: label }, h("dt", null, label), h("dd", null, value));
  return h("dl", { key: "facts", class: "facts" }, given.map(fact));
}

/**
 * A long list or table is one stop for Tab: only its first button has `tabindex` 0. This lets keys move in
 * it.
 */
export function moveByKeys(event) {
  const rows = [...event.currentTarget.children].map((row) => [...row.querySelectorAll("button")]);
  const filled = rows.filter((buttons) => buttons.length);
  const row = filled.findIndex((buttons) => buttons.includes(event.target));
  const column = filled[row]?.indexOf(event.target);
  const [toRow, toColumn] =
    {
      ArrowUp: [row - 1, column],
      ArrowDown: [row + 1, column],
      ArrowLeft: [row, column - 1],
      ArrowRight: [row, column + 1],
      Home: [0, 0],
      End: [filled.length - 1, 0],
    }[event.key] ?? [];
  if (!filled[toRow]?.[toColumn]) return;
  event.preventDefault();
  filled[toRow][toColumn].focus();
}

/** What stands in for a source that has not been read, or whose last reading has failed. */
export function lack(value, trouble) {
  if (trouble) return h("p", { class: "lack bad" }, `✕ This cannot be read: ${trouble}.`);
  return value ? null : h("p", { class: "lack quiet" }, "Reading…");
}
