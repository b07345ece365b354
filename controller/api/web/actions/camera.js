// Moves the map. Points are in pixels from its top left corner.

import { Lens, WHOLE } from "../model/camera.js";
import { highlightOf } from "../model/selection.js";
import { state, update } from "../state.js";

export const ZOOM_STEP = 1.4;

export const resize = ({ width, height }) => update({ mapSize: { width, height } });
export const fit = () => update({ camera: WHOLE });
export const move = (from, to, factor) => update({ camera: new Lens(state).moved(from, to, factor) });

export function zoom(factor, at = { x: state.mapSize.width / 2, y: state.mapSize.height / 2 }) {
  move(at, at, factor);
}

export function revealSelection() {
  const points = [...highlightOf(state).nodes].map((id) => state.network.points.get(id)).filter(Boolean);
  update({ camera: new Lens(state).revealing(points) ?? state.camera });
}
