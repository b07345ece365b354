// Which part of the plane the map shows, and the keys, buttons and gestures that change it.

import { byId } from "./dom.js";
import { bounds } from "./layout.js";

const MARGIN = { x: 70, y: 34 };
const ZOOM = { least: 0.5, most: 60, step: 1.4 };
const KEY_STEP = 60;
const CLICK_SLACK = 4;

/** Only positions are scaled, so lines and text keep their size at any zoom. */
export class Viewport {
  #element;
  #onChange;
  #whole = { x: 0, y: 0, width: 0, height: 0 };
  #centre = null;
  zoom = 1;
  width = 0;
  height = 0;

  constructor(element, onChange, onClick) {
    this.#element = element;
    this.#onChange = onChange;
    new ResizeObserver(([{ contentRect }]) => {
      ({ width: this.width, height: this.height } = contentRect);
      onChange();
    }).observe(element.parentElement);
    byId("zoom-in").onclick = () => this.#zoomBy(ZOOM.step);
    byId("zoom-out").onclick = () => this.#zoomBy(1 / ZOOM.step);
    byId("zoom-fit").onclick = () => this.#fit();
    element.addEventListener("keydown", (event) => this.#press(event));
    element.addEventListener("wheel", (event) => this.#scroll(event), { passive: false });
    element.addEventListener("pointerdown", (event) => this.#drag(event, onClick));
  }

  cover(points) {
    if (points.length) this.#whole = bounds(points);
  }

  project({ x, y }) {
    const [centre, scale] = [this.#centre ?? this.#whole, this.#scale];
    return { x: this.width / 2 + (x - centre.x) * scale, y: this.height / 2 + (y - centre.y) * scale };
  }

  shows({ x, y }) {
    return x >= 0 && x <= this.width && y >= 0 && y <= this.height;
  }

  /** Moves only if some of the points are out of sight, and zooms out only if they would not fit. */
  reveal(points) {
    if (points.every((point) => this.shows(this.project(point)))) return;
    const box = bounds(points);
    this.#centre = box;
    this.zoom = Math.min(this.zoom, this.#scaleFor(box) / this.#scaleFor(this.#whole));
  }

  get #scale() {
    return this.zoom * this.#scaleFor(this.#whole);
  }

  #scaleFor({ width, height }) {
    const room = (axis, size) => Math.max(1, size - 2 * MARGIN[axis]);
    return Math.min(room("x", this.width) / (width || 1e-6), room("y", this.height) / (height || 1e-6));
  }

  #fit() {
    [this.#centre, this.zoom] = [null, 1];
    this.#onChange();
  }

  #moveBy(dx, dy) {
    const centre = this.#centre ?? this.#whole;
    this.#centre = { x: centre.x + dx / this.#scale, y: centre.y + dy / this.#scale };
    this.#onChange();
  }

  /** The point at `dx`, `dy` from the middle stays where it is. */
  #zoomBy(factor, dx = 0, dy = 0) {
    this.#moveBy(dx, dy);
    this.zoom = Math.min(ZOOM.most, Math.max(ZOOM.least, this.zoom * factor));
    this.#moveBy(-dx, -dy);
  }

  #press(event) {
    const action = {
      ArrowLeft: () => this.#moveBy(-KEY_STEP, 0),
      ArrowRight: () => this.#moveBy(KEY_STEP, 0),
      ArrowUp: () => this.#moveBy(0, -KEY_STEP),
      ArrowDown: () => this.#moveBy(0, KEY_STEP),
      "+": () => this.#zoomBy(ZOOM.step),
      "=": () => this.#zoomBy(ZOOM.step),
      "-": () => this.#zoomBy(1 / ZOOM.step),
      0: () => this.#fit(),
    }[event.key];
    if (action && !event.ctrlKey && !event.metaKey && !event.altKey) {
      event.preventDefault();
      action();
    }
  }

  #scroll(event) {
    event.preventDefault();
    const { left, top } = this.#element.getBoundingClientRect();
    const notches = Math.max(-1, Math.min(1, event.deltaY / 100));
    this.#zoomBy(ZOOM.step ** -notches, event.clientX - left - this.width / 2, event.clientY - top - this.height / 2);
  }

  #drag(start, onClick) {
    if (start.button !== 0) return;
    const [element, target] = [this.#element, start.target];
    let last = start;
    element.setPointerCapture(start.pointerId);
    element.onpointermove = (event) => {
      if (last !== start || Math.hypot(event.x - start.x, event.y - start.y) > CLICK_SLACK) {
        this.#moveBy(last.x - event.x, last.y - event.y);
        last = event;
      }
    };
    element.onpointerup = element.onpointercancel = (event) => {
      element.onpointermove = element.onpointerup = element.onpointercancel = null;
      if (last === start && event.type === "pointerup") onClick(target);
    };
  }
}
