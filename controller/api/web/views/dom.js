// Views describe their elements with `h`, and `render` makes the document match. It touches only what
// differs, so focus and scrolling survive. Names only ever become text nodes or attribute values, never
// markup.

const SVG = "http://www.w3.org/2000/svg";
const TEXT = "#text";
/** The user changes these, so they are compared with the element, and not with its last description. */
const LIVE = ["value", "checked"];
const NONE = {};

/** The description that each node was last patched to. */
const described = new WeakMap();

export const byId = (id) => document.getElementById(id);

/**
 * An element lives as long as its `key`, which becomes its `data-id`. Children and attributes that are false,
 * null or undefined are left out. `onshown` is called with a new element once it is in the document.
 */
export function h(tag, attributes, ...children) {
  return { tag, attributes: attributes ?? NONE, children, identity: "" };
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
  const wanted = identified(children, [], { place: 0 });
  let next = parent.firstChild;
  let kept = null; // Mostly the children are the same as before, and nothing has to be looked up.
  for (const description of wanted) {
    if (!kept && next && described.get(next)?.identity !== description.identity) {
      const previous = next.previousSibling;
      kept = sortOut(next, wanted);
      next = previous ? previous.nextSibling : parent.firstChild;
    }
    const known = kept ? kept.get(description.identity) : next;
    const node = known ?? create(description.tag, parent);
    if (!known) created.push(node);
    kept?.delete(description.identity);
    patch(node, description, created);
    described.set(node, description);
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
  if (next) sortOut(next, []);
}

/** Removes the nodes from `first` on that are not wanted, and returns the others by their identity. */
function sortOut(first, wanted) {
  const identities = new Set(wanted.map(({ identity }) => identity));
  const kept = new Map();
  for (let node = first, next; node; node = next) {
    next = node.nextSibling;
    const identity = described.get(node)?.identity;
    if (identities.has(identity)) kept.set(identity, node);
    else node.remove();
  }
  return kept;
}

/**
 * Adds the children to `found`. One without a key is known by its place among such, the absent ones included.
 */
function identified(children, found, counter) {
  for (const child of children) {
    if (Array.isArray(child)) {
      identified(child, found, counter);
      continue;
    }
    const key = child?.attributes?.key;
    const name = key === undefined ? counter.place++ : `key ${key}`;
    if (isAbsent(child) || child === "") continue;
    const description = child.tag ? child : { tag: TEXT, attributes: NONE, text: String(child) };
    description.identity = `${description.tag} ${name}`;
    found.push(description);
  }
  return found;
}

function create(tag, parent) {
  if (tag === TEXT) return document.createTextNode("");
  return tag === "svg" || parent.namespaceURI === SVG
    ? document.createElementNS(SVG, tag)
    : document.createElement(tag);
}

function patch(node, { tag, attributes, children, text }, created) {
  if (tag === TEXT) {
    if (node.data !== text) node.data = text;
    return;
  }
  patchChildren(node, children, created);
  const before = described.get(node)?.attributes ?? NONE;
  for (const name in before) if (!(name in attributes)) set(node, name, undefined);
  for (const name in attributes) {
    if (attributes[name] !== (LIVE.includes(name) ? node[name] : before[name]))
      set(node, name, attributes[name]);
  }
}

function set(element, name, value) {
  if (name.startsWith("on") || LIVE.includes(name)) element[name] = value ?? null;
  else if (name === "style")
    element.style.cssText = value ?? ""; // The content policy forbids the attribute.
  else if (name === "key") element.setAttribute("data-id", value);
  else if (isAbsent(value)) element.removeAttribute(name);
  else element.setAttribute(name, value === true ? "" : value);
}

const isAbsent = (value) => value === undefined || value === null || value === false;
