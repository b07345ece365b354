// Calls the controller's API, and asks for the token when the controller wants one.

import { byId } from "./dom.js";

const TOKEN_KEY = "flowloom-token";
const READ_TIMEOUT_MS = 10_000;

let signingIn = null;

/** The controller answered, and said no. Its answer is the `cause`. */
export class Refusal extends Error {}

/** Resolves to the answer's `body`, and for a list to the `total` that it was picked from. */
export async function call(method, path, body) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(path, {
    method,
    headers: { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) },
    body: JSON.stringify(body),
    signal: method === "GET" ? AbortSignal.timeout(READ_TIMEOUT_MS) : null,
  });
  const answer = JSON.parse((await response.text()) || "null");
  if (response.status === 401) {
    // Several calls fail together. Only the token that is still in use is worth asking about.
    if (token === sessionStorage.getItem(TOKEN_KEY)) await (signingIn ??= signIn(token !== null));
    return call(method, path, body);
  }
  if (!response.ok) throw new Refusal(answer?.error ?? response.statusText, { cause: answer });
  return { body: answer, total: Number(response.headers.get("X-Total-Count")) };
}

export const get = (path, query = {}) => call("GET", `${path}?${new URLSearchParams(query)}`);

export function explain(error) {
  return error instanceof Refusal ? error.message : "the controller does not answer";
}

function signIn(wasWrong) {
  const dialog = byId("sign-in");
  const form = dialog.querySelector("form");
  byId("sign-in-problem").textContent = wasWrong ? "That token is wrong." : "";
  form.reset();
  dialog.showModal();
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      sessionStorage.setItem(TOKEN_KEY, form.elements.token.value);
      dialog.close();
    };
    dialog.onclose = () => {
      signingIn = null;
      resolve();
    };
  });
}
