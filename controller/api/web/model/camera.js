// Which part of the plane the map shows. Only positions are scaled, so lines and text keep their size at any
// zoom.

import { bounds } from "./layout.js";

const MARGIN = { x: 70, y: 30, mostShare: 0.1 };
const ZOOM = { least: 0.5, most: 60 };

export const WHOLE = { centre: null, zoom: 1 };

/** A camera, looking at a network through a map of some size. Its moves return the next camera. */
export class Lens {
  #whole;
  #centre;
  #scale;

  constructor({ camera, mapSize, network }) {
    const points = [...network.points.values()];
    Object.assign(this, mapSize, { zoom: camera.zoom });
    this.#whole = bounds(points.length ? points : [{ x: 0, y: 0 }]);
    this.#centre = camera.centre ?? this.#whole;
    this.#scale = camera.zoom * this.#scaleFor(this.#whole);
  }

  project({ x, y }) {
    return {
      x: this.width / 2 + (x - this.#centre.x) * this.#scale,
      y: this.height / 2 + (y - this.#centre.y) * this.#scale,
    };
  }

  /** The CSS transform that turns a drawing made through another lens into what this one sees. */
  transformFrom(other) {
    const factor = this.#scale / other.#scale;
    const [here, there] = [this.project(this.#whole), other.project(this.#whole)];
    return `translate(${here.x - factor * there.x}px, ${here.y - factor * there.y}px) scale(${factor})`;
  }

  shows({ x, y }) {
    return x >= 0 && x <= this.width && y >= 0 && y <= this.height;
  }

  /**
   * What is at `from` on the map comes to lie at `to`. The middle never leaves the network, lest that be
   * lost.
   */
  moved(from, to, factor = 1) {
    const zoom = clamp(this.zoom * factor, ZOOM.least, ZOOM.most);
    const scale = (this.#scale * zoom) / this.zoom;
    const along = (axis, size) => {
      const [middle, reach] = [this[size] / 2, this.#whole[size] / 2];
      const wanted = this.#centre[axis] + (from[axis] - middle) / this.#scale - (to[axis] - middle) / scale;
      return clamp(wanted, this.#whole[axis] - reach, this.#whole[axis] + reach);
    };
    return { centre: { x: along("x", "width"), y: along("y", "height") }, zoom };
  }

  /** Returns null if all the points are in sight. It zooms out only if they would not fit. */
  revealing(points) {
    if (points.every((point) => this.shows(this.project(point)))) return null;
    const box = bounds(points);
    return { centre: box, zoom: Math.min(this.zoom, this.#scaleFor(box) / this.#scaleFor(this.#whole)) };
  }

  #scaleFor({ width, height }) {
    const room = (axis, size) => Math.max(1, size - 2 * Math.min(MARGIN[axis], MARGIN.mostShare * size));
    return Math.min(room("x", this.width) / (width || 1e-6), room("y", this.height) / (height || 1e-6));
  }
}

const clamp = (value, least, most) => Math.min(most, Math.max(least, value));
