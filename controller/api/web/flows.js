// The lists of reservations and best-effort flows. Each is one stop for Tab, and the arrow keys move in it.

import { byId, html, reconcile, update } from "./dom.js";
import { number } from "./model.js";
import { roveIn } from "./roving.js";

export class FlowList {
  #kind;
  #list;
  #counter;
  #actions;
  #settleFocus;

  /** `actions` has `toggle`, and `release` where flows can be released. */
  constructor(kind, id, actions) {
    this.#kind = kind;
    this.#list = byId(id);
    this.#counter = byId(`${id}-count`);
    this.#actions = actions;
    this.#settleFocus = roveIn(this.#list, byId("flow-search"));
  }

  get isInUse() {
    return this.#list.matches(":hover, :has(:focus-visible)");
  }

  show({ flows, total, isPaused }, selection) {
    const counted = flows.length < total ? `${flows.length} of ${number(total)}` : number(total);
    update(this.#counter, {}, `${isPaused ? "paused · " : ""}${total ? counted : "none"}`);
    this.#settleFocus(() =>
      reconcile(this.#list, flows, (flow) => this.#row(flow.id), (row, flow) => {
        const [title, detail] = row.firstChild.children;
        update(row.firstChild, { "aria-pressed": selection?.kind === this.#kind && selection.id === flow.id });
        update(title, {}, flow.title);
        update(detail, {}, flow.detail);
      }),
    );
  }

  #row(id) {
    const pick = html("button", { class: "pick" }, html("span"), html("small"));
    pick.onclick = () => this.#actions.toggle({ kind: this.#kind, id });
    if (!this.#actions.release) return html("li", {}, pick);
    const release = html("button", { class: "release", "aria-label": `Release ${id}` }, "Release");
    release.onclick = () => this.#actions.release(id);
    return html("li", {}, pick, release);
  }
}
