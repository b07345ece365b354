// Gives each node a point in the plane: by geography where that is known, and else by distance in hops.

const EPOCHS = 30;
const MAX_PAIRS_PER_EPOCH = 60_000;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/** Returns a Map from node id to `{x, y}`. The same network always gets the same points. */
export function layOut(nodes, links) {
  const sorted = nodes.toSorted((a, b) => (a.id < b.id ? -1 : 1));
  const index = new Map(sorted.map((node, position) => [node.id, position]));
  const neighbours = sorted.map(() => []);
  for (const { source, target } of links) {
    neighbours[index.get(source)].push(index.get(target));
    neighbours[index.get(target)].push(index.get(source));
  }
  const places = new Set(sorted.filter((node) => node.pos).map((node) => String(node.pos)));
  const points = places.size > 1 ? byGeography(sorted, neighbours) : byHops(neighbours);
  separate(points);
  return new Map(sorted.map((node, position) => [node.id, points[position]]));
}

export function bounds(points) {
  const [xs, ys] = [points.map((point) => point.x), points.map((point) => point.y)];
  const [left, right, top, bottom] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  return { x: (left + right) / 2, y: (top + bottom) / 2, width: right - left, height: bottom - top };
}

/** A node without a position settles among its neighbours, or beside its only one. */
function byGeography(nodes, neighbours) {
  const known = nodes.filter((node) => node.pos).map(({ pos: [x, y] }) => ({ x, y }));
  const centre = bounds(known);
  const narrowing = Math.max(0.3, Math.cos((centre.y * Math.PI) / 180));
  const points = nodes.map(({ pos: [x, y] = [centre.x, centre.y] }) => ({ x: x * narrowing, y: -y }));
  const loose = [...nodes.keys()].filter((node) => !nodes[node].pos && neighbours[node].length);
  const reach = Math.max(centre.width * narrowing, centre.height) / Math.sqrt(nodes.length) / 2;
  for (let epoch = 0; epoch < EPOCHS; epoch++) {
    for (const node of loose) {
      const others = neighbours[node];
      const mean = (axis) => others.reduce((sum, other) => sum + points[other][axis], 0) / others.length;
      const [aside, angle] = [reach / others.length ** 2, node * GOLDEN_ANGLE];
      points[node] = { x: mean("x") + aside * Math.cos(angle), y: mean("y") + aside * Math.sin(angle) };
    }
  }
  return points;
}

/**
 * Lowers stress by stochastic gradient descent: a random pair moves towards its distance, in shrinking steps.
 */
function byHops(neighbours) {
  const size = neighbours.length;
  const hops = neighbours.map((_, start) => hopsFrom(start, neighbours));
  const diameter = hops.reduce((most, row) => Math.max(most, ...row), 1);
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const points = neighbours.map(() => ({ x: random(), y: random() }));
  for (let epoch = 0; epoch < EPOCHS; epoch++) {
    const step = diameter ** 2 * (0.05 / diameter ** 2) ** (epoch / (EPOCHS - 1));
    const pull = (a, b) => {
      const wanted = hops[a][b] < 0 ? diameter + 1 : hops[a][b];
      if (a !== b) approach(points[a], points[b], wanted, Math.min(1, step / wanted ** 2));
    };
    for (let pair = 0; pair < Math.min(size ** 2, MAX_PAIRS_PER_EPOCH); pair++) {
      pull(Math.floor(random() * size), Math.floor(random() * size));
    }
    // A sample of a large network holds too few of its links.
    if (size ** 2 > MAX_PAIRS_PER_EPOCH) neighbours.forEach((others, a) => others.forEach((b) => pull(a, b)));
  }
  return laidFlat(points);
}

function hopsFrom(start, neighbours) {
  const hops = new Int16Array(neighbours.length).fill(-1);
  const queue = [start];
  hops[start] = 0;
  for (const node of queue) {
    for (const next of neighbours[node]) {
      if (hops[next] < 0) {
        hops[next] = hops[node] + 1;
        queue.push(next);
      }
    }
  }
  return hops;
}

/** Turns the drawing so that its long side lies along the screen's. */
function laidFlat(points) {
  const turned = (angle) => {
    const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
    return points.map(({ x, y }) => ({ x: x * cos - y * sin, y: x * sin + y * cos }));
  };
  const candidates = Array.from({ length: 36 }, (_, step) => turned((step * Math.PI) / 36));
  return candidates.reduce((best, other) => (bounds(other).height < bounds(best).height ? other : best));
}

/** Switches in one city would hide each other. */
function separate(points) {
  const { width, height } = bounds(points);
  const gap = (Math.max(width, 2 * height) || 1) * Math.min(0.035, 0.22 / Math.sqrt(points.length));
  points.forEach((point, position) => {
    point.x += 0.01 * gap * Math.cos(position * GOLDEN_ANGLE);
    point.y += 0.01 * gap * Math.sin(position * GOLDEN_ANGLE);
  });
  for (let epoch = 0; epoch < EPOCHS; epoch++) {
    const row = points.toSorted((a, b) => a.x - b.x);
    row.forEach((a, position) => {
      for (let other = position + 1; other < row.length && row[other].x - a.x < gap; other++) {
        if (Math.hypot(a.x - row[other].x, a.y - row[other].y) < gap) approach(a, row[other], gap, 0.7);
      }
    });
  }
}

/** Moves two points by `share` of what their distance differs from `wanted`. */
function approach(a, b, wanted, share) {
  const [dx, dy] = [a.x - b.x, a.y - b.y];
  const distance = Math.sqrt(dx * dx + dy * dy) || 1e-9;
  const move = (share * (distance - wanted)) / distance / 2;
  a.x -= move * dx;
  a.y -= move * dy;
  b.x += move * dx;
  b.y += move * dy;
}
