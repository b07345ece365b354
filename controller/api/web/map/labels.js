// Places as many labels as fit without covering a node or each other. Zooming in makes room for more.

const LINE_HEIGHT = 14;
const BASELINE = 11;
const MAX_CHARACTERS = 26;
const SIDES = [
  [0, 1],
  [0, -1],
  [1, 0],
  [-1, 0],
];
const CORNERS = [
  [1, 1],
  [-1, 1],
  [1, -1],
  [-1, -1],
];

const ruler = document.createElement("canvas").getContext("2d");
const widths = new Map();

/**
 * A label has `text`, `at`, `rank` and `clearance`: how far from `at` it must stand, or 0 to lie on it. Lower
 * ranks choose first, and rank 0 is always placed, where it covers least. Returns those placed, each with its
 * `x` and `y`.
 */
export function placeLabels(labels, nodes, radius, lens) {
  const size = 2 * radius;
  const taken = nodes.map(({ x, y }) => ({ x: x - radius, y: y - radius, width: size, height: size }));
  const isInside = (box) => lens.shows(box) && lens.shows({ x: box.x + box.width, y: box.y + box.height });
  const isFree = (box) => isInside(box) && !taken.some((other) => meets(box, other));
  const covered = (box) =>
    isInside(box) ? taken.reduce((sum, other) => sum + overlap(box, other), 0) : Infinity;
  const placed = [];
  for (const label of labels
    .filter(({ at, text }) => text && lens.shows(at))
    .sort((a, b) => a.rank - b.rank)) {
    const text =
      label.text.length > MAX_CHARACTERS ? `${label.text.slice(0, MAX_CHARACTERS - 1)}…` : label.text;
    const options = boxes(label, widthOf(text, label.rank === 0 ? 700 : 400));
    const leastCovered = () =>
      options.reduce((best, other) => (covered(other) < covered(best) ? other : best));
    const box = options.find(isFree) ?? (label.rank === 0 && leastCovered());
    if (box) {
      taken.push(box);
      placed.push({ ...label, text, x: box.x + 1, y: box.y + BASELINE });
    }
  }
  return placed;
}

function widthOf(text, weight) {
  const key = `${weight} ${text}`;
  if (!widths.has(key)) {
    ruler.font = `${weight} 12px system-ui, sans-serif`;
    widths.set(key, ruler.measureText(text).width + 2);
  }
  return widths.get(key);
}

function boxes({ at, clearance }, width) {
  const boxAt =
    (gap) =>
    ([x, y]) => ({
      x: at.x + x * (gap + width / 2) - width / 2,
      y: at.y + y * (gap + LINE_HEIGHT / 2) - LINE_HEIGHT / 2,
      width,
      height: LINE_HEIGHT,
    });
  if (!clearance)
    return [
      [0, 0],
      [0, -1],
      [0, 1],
    ].map(boxAt(0));
  return [...SIDES.map(boxAt(clearance)), ...CORNERS.map(boxAt(0.7 * clearance))];
}

const meets = (a, b) =>
  a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;

function overlap(a, b) {
  const shared = (axis, size) => Math.min(a[axis] + a[size], b[axis] + b[size]) - Math.max(a[axis], b[axis]);
  return meets(a, b) ? shared("x", "width") * shared("y", "height") : 0;
}
