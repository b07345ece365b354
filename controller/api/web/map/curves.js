// The line that each link is drawn as. Links between the same two nodes bow apart.

const PARALLEL_GAP = 14;

/**
 * Returns a Map from link id to its `path`, its `length`, and the `point` at a share of the way from
 * `source`.
 */
export function curvesOf(links, at) {
  const curves = new Map();
  const ends = (link) => [link.source, link.target].sort();
  for (const bundle of Map.groupBy(links, (link) => JSON.stringify(ends(link))).values()) {
    bundle.sort((a, b) => (a.id < b.id ? -1 : 1));
    bundle.forEach((link, place) => {
      const [source, target] = ends(link);
      const offset = (2 * place - bundle.length + 1) * PARALLEL_GAP;
      curves.set(link.id, { source, ...curve(at.get(source), at.get(target), offset) });
    });
  }
  return curves;
}

function curve(a, b, offset) {
  const length = Math.hypot(b.x - a.x, b.y - a.y) || 1;
  const bow = offset / length;
  const c = { x: (a.x + b.x) / 2 + bow * (a.y - b.y), y: (a.y + b.y) / 2 + bow * (b.x - a.x) };
  const blend = (axis, t) => (1 - t) ** 2 * a[axis] + 2 * t * (1 - t) * c[axis] + t ** 2 * b[axis];
  const point = (t) => ({ x: blend("x", t), y: blend("y", t) });
  return { length, point, path: `M${pair(a)}${offset ? `Q${pair(c)} ` : "L"}${pair(b)}` };
}

export const pair = ({ x, y }) => `${Math.round(10 * x) / 10} ${Math.round(10 * y) / 10}`;
