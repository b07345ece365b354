// What can be done to the selection: a link or a switch is drained or put back, and a reservation changed.

import { call, explain } from "./api.js";
import { byId, html, reconcile, update } from "./dom.js";
import { count } from "./model.js";

export class Actions {
  #selected = "";
  #mayForce = false;
  #onChange;
  #edit;

  /** `edit` is given a reservation, and the position of the flow to change. */
  constructor(onChange, edit) {
    this.#onChange = onChange;
    this.#edit = edit;
  }

  show(selection, chosen, drains) {
    const selected = JSON.stringify(selection);
    if (selected !== this.#selected) {
      [this.#selected, this.#mayForce] = [selected, false];
      say("", "");
    }
    const offers = chosen ? this.#offers(selection, chosen, drains) : [];
    reconcile(byId("actions"), offers, () => html("button"), (button, { text, act }) => {
      update(button, {}, text);
      button.onclick = act;
    });
  }

  #offers({ kind, id }, { reservation }, drains) {
    if (reservation) {
      return reservation.flows.map((_, place, { length }) => ({
        id: `change-${place}`,
        text: length > 1 ? `Change flow ${place + 1}` : "Change",
        act: () => this.#edit(reservation, place),
      }));
    }
    if (kind !== "link" && kind !== "node") return [];
    const drain = drains.find((drain) => drain[kind] === id);
    if (drain) return [{ id: "put-back", text: "Put back into use", act: () => this.#putBack(drain) }];
    const offer = (name, text, flags) => ({ id: name, text, act: () => this.#drain({ [kind]: id, ...flags }) });
    return [
      offer("dry-run", "Dry run", { dry_run: true }),
      offer("drain", "Drain"),
      ...(this.#mayForce ? [offer("force", "Drain by force", { force: true })] : []),
    ];
  }

  #drain(request) {
    this.#tell(async () => {
      const { moves, stuck, flows, cut_off: cutOff } = (await call("POST", "v1/drains", request)).body;
      const moving = [...moves.map((move) => move.id), count(flows, "best-effort flow")].join(", ");
      return [
        request.dry_run ? `It would move ${moving}.` : `✓ Drained. It moved ${moving}.`,
        ...stuck.map(({ id, reason }) => `${id} has no other way: ${reason}.`),
        ...(cutOff.length ? [`Best effort stays on drained links, which alone lead to ${cutOff.join(", ")}.`] : []),
      ].join(" ");
    });
  }

  #putBack({ id }) {
    this.#tell(() => call("DELETE", `v1/drains/${encodeURIComponent(id)}`).then(() => "✓ In use again."));
  }

  async #tell(work) {
    const selected = this.#selected;
    say("quiet", "Working…");
    try {
      say("", await work());
    } catch (error) {
      this.#mayForce = selected === this.#selected && error.cause?.stuck?.length > 0;
      say("bad", `✕ ${explain(error)}`);
    }
    this.#onChange();
  }
}

function say(tone, text) {
  update(byId("action-outcome"), { class: tone }, text);
}
