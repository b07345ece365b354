// The traffic matrix as a heat map. A cell selects its pair, whose paths the map then lights up.

import { toggle } from "../../actions/selecting.js";
import { PAIRS_READ, TRAFFIC_WINDOW_S } from "../../api/sources.js";
import { exact, inNaturalOrder, joined, measured } from "../../model/format.js";
import { keyOf, pairOf } from "../../model/selection.js";
import { button, moveByKeys } from "../controls.js";
import { classes, h } from "../dom.js";

const MOST_NODES = 25;
const SHADES = 5;
const LEAST_MBPS = 0.001;

export function matrixTab({ traffic, network, selection, tabSearch }) {
  const wanted = tabSearch.trim().toLowerCase();
  const nodes = network.nodes.filter((node) => node.table).map((node) => node.id);
  const sources = busiest(
    nodes.filter((id) => id.toLowerCase().includes(wanted)),
    traffic,
    "source",
  );
  const destinations = busiest(
    nodes,
    traffic.filter((pair) => sources.includes(pair.source)),
    "destination",
  );
  const rates = new Map(
    traffic.map(({ source, destination, mbps }) => [pairOf(source, destination).id, mbps]),
  );
  const heaviest = traffic[0]?.mbps;

  const cell = (source, destination, isTabStop) => {
    const pair = pairOf(source, destination);
    const mbps = rates.get(pair.id) ?? 0;
    const shade = mbps < LEAST_MBPS ? 0 : Math.ceil((SHADES * mbps) / heaviest);
    const label = `${pair.id}: ${measured(mbps)} Mbit/s`;
    const picker = button(pair.id, shade ? measured(Number(mbps.toFixed(3))) : "", () => toggle(pair), {
      class: classes(`shade-${shade}`, { chosen: keyOf(pair) === keyOf(selection) }),
      title: label,
      "aria-label": label,
      tabindex: isTabStop ? 0 : -1,
    });
    return h("td", { key: destination }, source !== destination && picker);
  };
  const first = destinations.find((id) => id !== sources[0]);
  const row = (source, place) =>
    h(
      "tr",
      { key: source },
      h("th", { scope: "row", title: source }, source),
      destinations.map((destination) => cell(source, destination, !place && destination === first)),
    );
  const heads = destinations.map((id) => h("th", { key: id, scope: "col", title: id }, id));

  const caption = [
    `Mbit/s from each row's switch to each column's, over the last ${TRAFFIC_WINDOW_S} s. Select a cell for its paths.`,
    nodes.length > MOST_NODES &&
      `These are the busiest of ${exact(nodes.length)} switches. Search for another source.`,
    traffic.length === PAIRS_READ && `Pairs under ${measured(traffic.at(-1).mbps)} Mbit/s are blank.`,
  ];
  return [
    h("p", { class: "caption" }, joined(caption, " ")),
    h(
      "table",
      { id: "matrix", style: `--columns: ${destinations.length}` },
      h("thead", null, h("tr", null, h("th", null, "From \\ to"), heads)),
      h("tbody", { onkeydown: moveByKeys }, sources.map(row)),
    ),
  ];
}

/** They are picked by their traffic, but ordered by name, so that cells stay where they are. */
function busiest(nodes, pairs, end) {
  const totals = new Map(nodes.map((id) => [id, 0]));
  for (const pair of pairs) totals.set(pair[end], totals.get(pair[end]) + pair.mbps);
  const picked = nodes.toSorted((a, b) => totals.get(b) - totals.get(a)).slice(0, MOST_NODES);
  return picked.sort(inNaturalOrder);
}
