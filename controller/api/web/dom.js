// Builds and updates elements. Names only ever become text nodes or attribute values, never markup.

export const byId = (id) => document.getElementById(id);
export const choiceIn = (id) => byId(id).querySelector(":checked").value;

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Leaves alone what has not changed, so that the browser repaints little and screen readers repeat nothing. */
export function update(element, attributes, text) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
  if (text !== undefined && element.textContent !== text) element.textContent = text;
}

/** Makes `parent` hold one child per item. A child lives as long as its item's `id`, and so keeps the focus. */
export function reconcile(parent, items, create, refresh) {
  const wanted = new Set(items.map((item) => String(item.id)));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(child.dataset.id) && !kept.has(child.dataset.id)) kept.set(child.dataset.id, child);
    else child.remove();
  }
  let next = parent.firstElementChild;
  for (const item of items) {
    const child = kept.get(String(item.id)) ?? create(item);
    update(child, { "data-id": item.id });
    refresh(child, item);
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

function fill(element, attributes, children) {
  update(element, attributes);
  element.append(...children);
  return element;
}
