// Calls the controller's API, and has the user asked for the token when the controller wants one.

import { state, update } from "../state.js";

const TOKEN_KEY = "flowloom-token";
const READ_TIMEOUT_MS = 10_000;
const WRITE_TIMEOUT_MS = 150_000; // Longer than the controller waits for a drain.

/** The controller has answered no, and changed nothing. */
export class Refusal extends Error {
  constructor(message, status = null, body = null) {
    super(message);
    Object.assign(this, { status, body });
  }
}

/** The controller has failed or has not answered, so a change may or may not have been made. */
export class Doubt extends Error {}

/** Resolves to the answer's `body` and `etag`, and for a list to the `total` that it was picked from. */
export async function call(method, path, body, { ifMatch } = {}) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const { response, answer } = await exchange(path, {
    method,
    headers: {
      "Content-Type": "application/json",
      ...(token && { Authorization: `Bearer ${token}` }),
      ...(ifMatch && { "If-Match": ifMatch }),
    },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(method === "GET" ? READ_TIMEOUT_MS : WRITE_TIMEOUT_MS),
  });
  if (response.status === 401) {
    // Several calls fail together. Only the token that is still in use is worth asking about.
    if (token === sessionStorage.getItem(TOKEN_KEY)) await askForToken(token !== null);
    return call(method, path, body, { ifMatch });
  }
  const error = answer?.error ?? response.statusText;
  if (response.status >= 500) throw new Doubt(error);
  if (!response.ok) throw new Refusal(error, response.status, answer);
  return {
    body: answer,
    etag: response.headers.get("ETag"),
    total: Number(response.headers.get("X-Total-Count")),
  };
}

export const get = (path, query = {}) => call("GET", `${path}?${new URLSearchParams(query)}`);

/** A tag for templates such as path`v1/requests/${id}`, whose names may hold any character. */
export const path = (parts, ...names) => String.raw(parts, ...names.map(encodeURIComponent));

/** Resolves to null where the controller knows no such thing. */
export async function unlessGone(answer) {
  try {
    return await answer;
  } catch (error) {
    if (error.status === 404) return null;
    throw error;
  }
}

export function giveToken(token) {
  const { resolve } = state.signIn;
  sessionStorage.setItem(TOKEN_KEY, token);
  update({ signIn: null });
  resolve();
}

async function exchange(path, request) {
  try {
    const response = await fetch(path, request);
    return { response, answer: JSON.parse((await response.text()) || "null") };
  } catch {
    throw new Doubt("the controller does not answer");
  }
}

function askForToken(wasWrong) {
  if (!state.signIn) update({ signIn: { wasWrong, ...Promise.withResolvers() } });
  return state.signIn.promise;
}
