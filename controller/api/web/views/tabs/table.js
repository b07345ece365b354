// A table that can be searched and sorted.

import { sortBy, toggle } from "../../actions/selecting.js";
import { exact, inNaturalOrder } from "../../model/format.js";
import { keyOf } from "../../model/selection.js";
import { button, moveByKeys } from "../controls.js";
import { classes, h } from "../dom.js";

const MOST_ROWS = 200;

/**
 * Columns of each kind. `value` gives a row's value, or undefined. One may add `content`, to draw more than
 * text.
 */
export const words = (head, value) => ({ head, value, format: String });
export const prose = (head, value) => ({ ...words(head, value), style: "prose" });
export const figure = (head, value, format = exact) => ({ head, value, format, style: "figure" });

/**
 * A row whose `subjectOf` is something can be selected by its first cell. `empty` is said if there are no
 * rows.
 */
export function table(
  state,
  { columns, rows, idOf, subjectOf = () => null, toneOf = () => "", caption, empty },
) {
  const found = sorted(matching(rows, columns, state.tabSearch), columns, state.sorting);
  const shown = found.slice(0, MOST_ROWS);
  const tabStop = shown.find(subjectOf);

  const line = (row) => {
    const subject = subjectOf(row);
    const cell = (column, place) => {
      const text = textOf(column, row);
      const picks =
        subject &&
        !place &&
        button("pick", text, () => toggle(subject), { tabindex: row === tabStop ? 0 : -1 });
      return h("td", { class: column.style }, column.content?.(row) ?? (picks || text));
    };
    const chosen = subject && keyOf(subject) === keyOf(state.selection);
    return h("tr", { key: idOf(row), class: classes(toneOf(row), { chosen }) }, columns.map(cell));
  };
  const note = found.length
    ? found.length > shown.length &&
      `These are ${shown.length} of ${exact(found.length)}. Search or sort for others.`
    : rows.length
      ? "Nothing matches the search."
      : empty;

  return [
    caption && h("p", { class: "caption" }, caption),
    h(
      "table",
      null,
      h(
        "thead",
        null,
        h(
          "tr",
          null,
          columns.map((column) => heading(column, state.sorting)),
        ),
      ),
      h("tbody", { id: "rows", onkeydown: moveByKeys }, shown.map(line)),
    ),
    note && h("p", { class: "lack quiet" }, note),
  ];
}

function heading({ head, style }, sorting) {
  const order = sorting?.head === head && (sorting.isDescending ? "descending" : "ascending");
  const onclick = () => sortBy(head, style === "figure");
  return h(
    "th",
    { key: head, scope: "col", class: style, "aria-sort": order },
    h("button", { onclick }, head),
  );
}

function textOf({ value, format }, row) {
  const content = value(row) ?? null;
  return content === null ? "" : format(content);
}

function matching(rows, columns, search) {
  const wanted = search.trim().toLowerCase();
  const matches = (row) => columns.some((column) => textOf(column, row).toLowerCase().includes(wanted));
  return wanted ? rows.filter(matches) : rows;
}

function sorted(rows, columns, sorting) {
  const column = columns.find(({ head }) => head === sorting?.head);
  if (!column) return rows;
  const compare = (a, b) =>
    typeof (a ?? b) === "number" ? (a ?? -1) - (b ?? -1) : inNaturalOrder(a ?? "", b ?? "");
  const sign = sorting.isDescending ? -1 : 1;
  return rows.toSorted((a, b) => sign * compare(column.value(a), column.value(b)));
}
