// Moves the map. Points are in pixels from its top left corner.

import { Lens, WHOLE } from "../model/camera.js";
import { highlightOf } from "../model/selection.js";
import { state, update } from "../state.js";

export const ZOOM_STEP = 1.4;
const SETTLING_MS = 120;

let settling = 0;

export const resize = ({ width, height }) => update({ mapSize: { width, height } });
export const fit = () => settle(WHOLE);
export const step = (by) => settle(new Lens(state).moved({ x: 0, y: 0 }, by));

export function zoom(factor) {
  const middle = { x: state.mapSize.width / 2, y: state.mapSize.height / 2 };
  settle(new Lens(state).moved(middle, middle, factor));
}

/** One of a gesture's many small moves. The map is drawn anew only once they pause. */
export function glide(from, to, factor) {
  update({ camera: new Lens(state).moved(from, to, factor) });
  clearTimeout(settling);
  settling = setTimeout(() => settle(state.camera), SETTLING_MS);
}

export function revealSelection() {
  const points = highlightOf(state).nodes.map((id) => state.network.points.get(id));
  settle(new Lens(state).revealing(points.filter(Boolean)) ?? state.camera);
}

function settle(camera) {
  update({ camera, settledCamera: camera });
}
