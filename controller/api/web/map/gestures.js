// The keys, the mouse and the fingers on the map. One finger scrolls the page, and two move and zoom the map.

import { fit, glide, resize, step, zoom, ZOOM_STEP } from "../actions/camera.js";

const KEY_STEP = 60;
const CLICK_SLACK = 4;

const KEYS = {
  ArrowLeft: () => step({ x: KEY_STEP, y: 0 }),
  ArrowRight: () => step({ x: -KEY_STEP, y: 0 }),
  ArrowUp: () => step({ x: 0, y: KEY_STEP }),
  ArrowDown: () => step({ x: 0, y: -KEY_STEP }),
  "+": () => zoom(ZOOM_STEP),
  "=": () => zoom(ZOOM_STEP),
  "-": () => zoom(1 / ZOOM_STEP),
  0: fit,
};

/** `onPick` is given the element that was clicked or tapped. */
export function listen(map, onPick) {
  const pointOf = ({ clientX, clientY }) => {
    const { left, top } = map.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  };
  new ResizeObserver(([{ contentRect }]) => resize(contentRect)).observe(map);
  map.addEventListener("keydown", press);
  map.addEventListener("wheel", (event) => scroll(event, pointOf(event)), { passive: false });
  followMouse(map, pointOf, onPick);
  followFingers(map, pointOf);
}

function press(event) {
  if (!Object.hasOwn(KEYS, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
}

function scroll(event, at) {
  event.preventDefault();
  glide(at, at, ZOOM_STEP ** -Math.max(-1, Math.min(1, event.deltaY / 100)));
}

/** A tap also ends in a click. A drag picks nothing, and nor does the second click of a double click. */
function followMouse(map, pointOf, onPick) {
  let [last, hasDragged] = [null, false];
  map.addEventListener("pointerdown", (event) => {
    [last, hasDragged] = [event.pointerType !== "touch" && event.button === 0 ? pointOf(event) : null, false];
  });
  map.addEventListener("pointermove", (event) => {
    if (!last || !(event.buttons & 1)) return;
    const point = pointOf(event);
    if (!hasDragged && distance(last, point) <= CLICK_SLACK) return;
    map.setPointerCapture(event.pointerId);
    glide(last, point);
    [last, hasDragged] = [point, true];
  });
  map.addEventListener("pointerup", () => (last = null));
  map.addEventListener("click", (event) => hasDragged || event.detail > 1 || onPick(event.target));
}

function followFingers(map, pointOf) {
  let last = null;
  const follow = (event) => {
    const [a, b] = [...event.touches].map(pointOf);
    const grip = b && { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, spread: distance(a, b) || 1 };
    if (grip && event.cancelable) event.preventDefault();
    if (grip && last && event.type === "touchmove") glide(last, grip, grip.spread / last.spread);
    last = grip;
  };
  for (const type of ["touchstart", "touchmove", "touchend"])
    map.addEventListener(type, follow, { passive: false });
}

const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
