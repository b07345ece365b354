// Places as many labels as fit without covering a node or each other. Zooming in makes room for more.

const LINE_HEIGHT = 14;
const BASELINE = 11;
const MAX_CHARACTERS = 26;

const ruler = document.createElement("canvas").getContext("2d");

/**
 * A label has `text`, `at`, `rank` and `clearance`: how far from `at` it must stand, or 0 to lie on it.
 * Lower ranks choose first. Returns the labels that found room, each with its `x` and `y`.
 */
export function placeLabels(labels, nodes, radius, viewport) {
  const family = getComputedStyle(document.body).fontFamily;
  const taken = nodes.map(({ x, y }) => ({ x: x - radius, y: y - radius, width: 2 * radius, height: 2 * radius }));
  const isFree = (box) =>
    viewport.shows(box) &&
    viewport.shows({ x: box.x + box.width, y: box.y + box.height }) &&
    !taken.some((other) => overlap(box, other));
  const placed = [];
  for (const label of labels.filter(({ at }) => viewport.shows(at)).sort((a, b) => a.rank - b.rank)) {
    const text = label.text.length > MAX_CHARACTERS ? `${label.text.slice(0, MAX_CHARACTERS - 1)}…` : label.text;
    ruler.font = `${label.rank === 0 ? 700 : 400} 12px ${family}`;
    const options = boxes(label, ruler.measureText(text).width + 2);
    const box = options.find(isFree) ?? (label.rank === 0 && options[0]);
    if (box) {
      taken.push(box);
      placed.push({ ...label, text, x: box.x + 1, y: box.y + BASELINE });
    }
  }
  return placed;
}

function boxes({ at, clearance }, width) {
  const [dx, dy] = [clearance + width / 2, clearance + LINE_HEIGHT / 2];
  const offsets = clearance ? [[0, dy], [0, -dy], [dx, 0], [-dx, 0]] : [[0, 0], [0, -dy], [0, dy]];
  return offsets.map(([x, y]) => ({
    x: at.x + x - width / 2,
    y: at.y + y - LINE_HEIGHT / 2,
    width,
    height: LINE_HEIGHT,
  }));
}

function overlap(a, b) {
  return a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
}
