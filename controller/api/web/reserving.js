// The form that makes or changes a reservation or traces a packet, the release of one, and the controller's answers.

import { call, explain, Refusal } from "./api.js";
import { byId, html, reconcile, update } from "./dom.js";

export class Reserving {
  #form = byId("reserve");
  #nodes = new Set();
  #isWaiting = false;
  #editing = null;
  #onChange;

  /** `onChange` is told of each change, with the id of a new reservation, and `onTrace` of each trace. */
  constructor(onChange, onTrace) {
    this.#onChange = onChange;
    const { protocol, port } = this.#form.elements;
    protocol.onchange = () => (port.disabled = !protocol.value);
    protocol.onchange();
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#ask("Placing…", () => (this.#editing ? this.#change() : this.#reserve()));
    };
    byId("trace").onclick = () =>
      this.#form.reportValidity() && this.#ask("Tracing…", async () => onTrace(await this.#trace()));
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

  /** Fills the form with one flow of a reservation. What the form does not show stays as it is. */
  edit(reservation, place) {
    const [flow, inputs] = [reservation.flows[place], this.#form.elements];
    const values = {
      source: flow.source,
      destinations: flow.destinations.join("; "),
      mbps: flow.bandwidth_mbps,
      delay: flow.max_delay_ms,
      protocol: flow.match.ip_proto,
      port: flow.match.dst_port,
      priority: reservation.priority,
      duration: "",
      links: flow.avoid_links?.join("; "),
      nodes: flow.avoid_nodes?.join("; "),
    };
    for (const [name, value] of Object.entries(values)) inputs[name].value = value ?? "";
    [inputs.protect.checked, inputs.preempt.checked] = [flow.protect, reservation.preempt];
    this.#setEditing({ reservation, place });
    say("quiet", "Escape leaves it as it is.");
    inputs.mbps.select();
  }

  stopEditing() {
    if (!this.#editing) return;
    this.#setEditing(null);
    say("", "");
  }

  #setEditing(editing) {
    const { source, protocol, port } = this.#form.elements;
    this.#editing = editing;
    source.disabled = protocol.disabled = Boolean(editing);
    port.disabled = Boolean(editing) || !protocol.value;
    update(byId("reserve-title"), {}, editing ? `Change ${editing.reservation.id}` : "Reserve bandwidth");
    update(byId("submit"), {}, editing ? "Change" : "Reserve");
  }

  async #ask(doing, work) {
    if (this.#isWaiting) return;
    this.#isWaiting = true;
    say("quiet", doing);
    try {
      say("good", (await work()) ?? "");
    } catch (error) {
      say("bad", `✕ ${error instanceof Refusal ? "Refused" : "No answer"}: ${explain(error)}`);
    }
    this.#isWaiting = false;
  }

  async #reserve() {
    const { body } = await call("POST", "v1/requests", { flows: [{ ...this.#packets(), ...this.#service() }], ...this.#terms() });
    this.#onChange(body.id);
    return `✓ Reserved as ${body.id}.${displaced(body)}`;
  }

  async #change() {
    const { reservation, place } = this.#editing;
    const flows = reservation.flows.with(place, { ...reservation.flows[place], ...this.#service() });
    const { body } = await call("PATCH", `v1/requests/${encodeURIComponent(reservation.id)}`, { flows, ...this.#terms() });
    this.#setEditing(null);
    this.#onChange(body.id);
    return `✓ Changed ${body.id}.${displaced(body)}`;
  }

  async #trace() {
    const { source, match } = this.#packets();
    return (await call("POST", "v1/trace", { source, destination: this.#service().destinations[0], ...match })).body;
  }

  #packets() {
    const { source, protocol, port } = this.#form.elements;
    return { source: source.value.trim(), match: { ip_proto: optional(protocol), dst_port: protocol.value ? optional(port) : undefined } };
  }

  #service() {
    const { destinations, mbps, delay, protect, links, nodes } = this.#form.elements;
    return {
      destinations: this.#names(destinations),
      bandwidth_mbps: Number(mbps.value),
      max_delay_ms: optional(delay),
      protect: protect.checked,
      avoid_links: this.#names(links),
      avoid_nodes: this.#names(nodes),
    };
  }

  #terms() {
    const { priority, preempt, duration } = this.#form.elements;
    return { priority: Number(priority.value), preempt: preempt.checked, duration_s: optional(duration) };
  }

  /** Names of places hold commas more often than semicolons, and a name that is known is never split. */
  #names({ value }) {
    return (this.#nodes.has(value) ? [value] : value.split(";")).map((name) => name.trim()).filter(Boolean);
  }
}

const optional = (input) => (input.value === "" ? undefined : Number(input.value));
const displaced = ({ preempted }) => (preempted ? ` It displaced ${preempted.join(", ")}.` : "");

function say(tone, text) {
  update(byId("outcome"), { class: tone }, text);
}
