// The form that makes a reservation, the release of one, and the controller's answer to either.

import { call, explain, Refusal } from "./api.js";
import { byId, html, reconcile, update } from "./dom.js";

export class Reserving {
  #form = byId("reserve");
  #nodes = new Set();
  #isWaiting = false;
  #onChange;

  /** `onChange` is told of each change, with the id of a new reservation. */
  constructor(onChange) {
    this.#onChange = onChange;
    const { protocol, port } = this.#form.elements;
    protocol.onchange = () => (port.disabled = !protocol.value);
    protocol.onchange();
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      if (!this.#isWaiting) this.#reserve();
    };
  }

  suggest(nodes) {
    this.#nodes = new Set(nodes.map((node) => node.id));
    reconcile(byId("ends"), nodes.filter((node) => node.addresses.length), () => html("option"), (option, node) =>
      update(option, { value: node.id, label: node.addresses.join(", ") }),
    );
  }

  async release(id) {
    try {
      await call("DELETE", `v1/requests/${encodeURIComponent(id)}`);
      say("good", `✓ Released ${id}.`);
    } catch (error) {
      say("bad", `✕ Could not release ${id}: ${explain(error)}`);
    }
    this.#onChange();
  }

  async #reserve() {
    this.#isWaiting = true;
    say("quiet", "Placing…");
    try {
      const { body } = await call("POST", "v1/requests", { flows: [this.#flow()] });
      say("good", `✓ Reserved as ${body.id}.`);
      this.#onChange(body.id);
    } catch (error) {
      say("bad", `✕ ${error instanceof Refusal ? "Refused" : "No answer"}: ${explain(error)}`);
    }
    this.#isWaiting = false;
  }

  #flow() {
    const { source, destinations, mbps, delay, protocol, port, protect } = this.#form.elements;
    const optional = (input) => (input.value === "" || input.disabled ? undefined : Number(input.value));
    // Names of places hold commas more often than semicolons, and a name that is known is never split.
    const names = this.#nodes.has(destinations.value) ? [destinations.value] : destinations.value.split(";");
    return {
      source: source.value.trim(),
      destinations: names.map((name) => name.trim()).filter(Boolean),
      bandwidth_mbps: Number(mbps.value),
      max_delay_ms: optional(delay),
      match: { ip_proto: optional(protocol), dst_port: optional(port) },
      protect: protect.checked,
    };
  }
}

function say(tone, text) {
  update(byId("outcome"), { class: tone }, text);
}
