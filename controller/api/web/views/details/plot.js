// A link's load over the last minutes, with a line for each direction.

import { HISTORY_S } from "../../api/sources.js";
import { measured } from "../../model/format.js";
import { h } from "../dom.js";

const BOX = { width: 400, height: 112, left: 44, right: 392, top: 8, bottom: 94 };
const LEAST_TOP_MBPS = 0.01;

export function plot({ source, target, capacity_mbps: capacity, step_s: stepS, mbps: steps }) {
  const peaks = [0, 1].map((side) => Math.max(0, ...steps.map((rates) => rates[side])));
  const top = topFor(Math.max(...peaks), capacity);
  const x = (agoS) => BOX.right - ((BOX.right - BOX.left) * agoS) / HISTORY_S;
  const y = (mbps) => BOX.bottom - ((BOX.bottom - BOX.top) * mbps) / top;

  const level = (mbps) => [
    h("path", {
      class: mbps === capacity ? "grid capacity" : "grid",
      d: `M${BOX.left} ${y(mbps)}H${BOX.right}`,
    }),
    h("text", { x: BOX.left - 5, y: y(mbps) + 4, "text-anchor": "end" }, measured(mbps)),
  ];
  const minute = (_, ago) =>
    h(
      "text",
      { x: x(60 * ago), y: BOX.height - 3, "text-anchor": ago ? "middle" : "end" },
      ago ? `−${ago} min` : "now",
    );
  // The line breaks where a switch was not read.
  const line = (side) => {
    const point = (rates, place) => {
      const verb = (steps[place - 1]?.[side] ?? null) === null ? "M" : "L";
      return rates[side] === null ? "" : `${verb}${x((steps.length - 1 - place) * stepS)} ${y(rates[side])}`;
    };
    return h("path", { class: `line side-${side}`, d: steps.map(point).join("") });
  };
  const key = (end, side) =>
    h("span", { key: side, class: `side-${side}` }, `from ${end}, peak ${measured(peaks[side])}`);

  return h(
    "figure",
    { id: "plot" },
    h(
      "svg",
      { viewBox: `0 0 ${BOX.width} ${BOX.height}`, role: "img", "aria-label": "The link's load over time" },
      [0, top / 2, top].map(level),
      Array.from({ length: HISTORY_S / 60 + 1 }, minute),
      [1, 0].map(line),
    ),
    h("figcaption", null, "Mbit/s", [source, target].map(key)),
  );
}

/** The scale ends at the capacity, unless that would flatten the lines or cut them off. */
function topFor(peak, capacity) {
  if (peak > capacity / 5 && peak <= 1.05 * capacity) return capacity;
  const power = 10 ** Math.floor(Math.log10(Math.max(peak, LEAST_TOP_MBPS)));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= peak);
}
