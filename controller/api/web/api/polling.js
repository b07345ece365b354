// Keeps reading the sources that the page needs now. A slow one is read less often, and holds up no other.

import { state, update, watch } from "../state.js";
import { Doubt, Refusal } from "./client.js";
import { SOURCES } from "./sources.js";

const REST_PER_READING = 4; // It rests for at least so many times as long as the controller took.
const LONGEST_REST_MS = 10_000;

class Poller {
  #name;
  #source;
  #subject = null;
  #turn = 0;
  #timer = 0;

  constructor(name, source) {
    this.#name = name;
    this.#source = source;
  }

  /** Begins anew if the state now calls for another subject. A standby has nothing to show but its health. */
  follow() {
    const isServed = this.#name === "health" || (state.health && state.health.role !== "standby");
    const subject = isServed ? this.#source.subject(state) : null;
    if (JSON.stringify(subject) === JSON.stringify(this.#subject)) return;
    this.#subject = subject;
    this.#note(this.#source.lingers ? state[this.#name] : null, undefined);
    this.read();
  }

  /** An answer that a later reading has overtaken is dropped. */
  async read() {
    const [turn, beganAt] = [++this.#turn, performance.now()];
    clearTimeout(this.#timer);
    if (this.#subject === null || document.hidden) return;
    try {
      const value = await this.#source.read(this.#subject, state[this.#name]);
      if (turn === this.#turn) this.#note(value, undefined);
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof Doubt)) reportError(error);
      if (turn === this.#turn) this.#note(state[this.#name], error.message);
    }
    if (turn !== this.#turn) return;
    const restMs = Math.min(LONGEST_REST_MS, REST_PER_READING * (performance.now() - beganAt));
    this.#timer = setTimeout(() => this.read(), Math.max(restMs, 1000 * (this.#source.periodS ?? 1)));
  }

  #note(value, trouble) {
    update({ [this.#name]: value });
    if (trouble !== state.troubles[this.#name])
      update({ troubles: { ...state.troubles, [this.#name]: trouble } });
  }
}

const pollers = new Map(Object.entries(SOURCES).map(([name, source]) => [name, new Poller(name, source)]));

export function startPolling() {
  watch(Object.keys(state), () => pollers.forEach((poller) => poller.follow()));
  document.addEventListener("visibilitychange", () => readAgain());
}

/** Resolves once these sources show all that has happened until now. */
export function readAgain(names = Object.keys(SOURCES)) {
  return Promise.all(names.map((name) => pollers.get(name).read()));
}
