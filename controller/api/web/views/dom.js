// Views describe their elements with `h`, and `render` makes the document match. It touches only what differs,
// so focus and scrolling survive. Names only ever become text nodes or attribute values, never markup.

const SVG = "http://www.w3.org/2000/svg";
const TEXT = "#text";
/** The user changes these, so they are compared with the element, and not with its last description. */
const LIVE = ["value", "checked"];

const described = new WeakMap();

export const byId = (id) => document.getElementById(id);

/**
 * An element lives as long as its `key`, which becomes its `data-id`. Children and attributes that are false, null
 * or undefined are left out. `onshown` is called with a new element once it is in the document.
 */
export function h(tag, attributes, ...children) {
  return { tag, attributes: attributes ?? {}, children };
}

export function render(parent, ...children) {
  const created = [];
  patchChildren(parent, children, created);
  for (const element of created) described.get(element).attributes.onshown?.(element);
}

/** The keyboard comes along, unless it is there already. */
export function bringIntoView(element) {
  if (getComputedStyle(element).position !== "sticky") element.scrollIntoView();
  if (!element.contains(document.activeElement)) element.focus({ preventScroll: true });
}

export function classes(always, optional) {
  return [always, ...Object.keys(optional).filter((name) => optional[name])].join(" ").trim();
}

function patchChildren(parent, children, created) {
  const wanted = identified(children);
  const kept = new Map();
  for (const node of [...parent.childNodes]) {
    const identity = described.get(node)?.identity;
    if (wanted.has(identity)) kept.set(identity, node);
    else node.remove();
  }
  let next = parent.firstChild;
  for (const [identity, description] of wanted) {
    const node = kept.get(identity) ?? create(description.tag, parent);
    if (!kept.has(identity)) created.push(node);
    patch(node, description, created);
    described.set(node, { identity, attributes: description.attributes });
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

/** A child without a key is known by its place among such children, the absent ones included. */
function identified(children) {
  const wanted = new Map();
  let place = 0;
  for (const child of children.flat(Infinity)) {
    const key = child?.attributes?.key;
    const name = key === undefined ? `at ${place++}` : `key ${key}`;
    if (isAbsent(child) || child === "") continue;
    const description = child.tag ? child : { tag: TEXT, attributes: {}, text: String(child) };
    wanted.set(`${description.tag} ${name}`, description);
  }
  return wanted;
}

function create(tag, parent) {
  if (tag === TEXT) return document.createTextNode("");
  return tag === "svg" || parent.namespaceURI === SVG ? document.createElementNS(SVG, tag) : document.createElement(tag);
}

function patch(node, { tag, attributes, children, text }, created) {
  if (tag === TEXT) {
    if (node.data !== text) node.data = text;
    return;
  }
  if (children.length || node.firstChild) patchChildren(node, children, created);
  const before = described.get(node)?.attributes ?? {};
  for (const name in before) if (!(name in attributes)) set(node, name, undefined);
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== (LIVE.includes(name) ? node[name] : before[name])) set(node, name, value);
  }
}

function set(element, name, value) {
  if (name.startsWith("on") || LIVE.includes(name)) element[name] = value ?? null;
  else if (name === "style") element.style.cssText = value ?? ""; // The content policy forbids the attribute.
  else if (name === "key") element.setAttribute("data-id", value);
  else if (isAbsent(value)) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : value);
}

const isAbsent = (value) => value === undefined || value === null || value === false;
