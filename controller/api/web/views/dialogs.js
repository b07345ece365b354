// The two dialogs: a question before something is destroyed, and the request for the API's token.

import { answer } from "../actions/perform.js";
import { giveToken } from "../api/client.js";
import { watch } from "../state.js";
import { button } from "./controls.js";
import { byId, h, render } from "./dom.js";

export function showDialogs() {
  byId("question").onclose = (event) => event.target.open || answer(false);
  // Nothing works without the token, so that dialog comes back.
  byId("sign-in").onclose = (event) => event.target.firstChild && event.target.showModal();
  watch(["question"], ({ question }) => show(byId("question"), question && questionForm(question)));
  watch(["signIn"], ({ signIn }) => show(byId("sign-in"), signIn && signInForm(signIn)));
}

function show(dialog, content) {
  if (!content) dialog.close();
  render(dialog, content);
  if (content) dialog.showModal();
}

/** The harmless answer comes first and has the focus, so a key that is held down destroys nothing. */
function questionForm({ title, text, verb }) {
  return h(
    "form",
    null,
    h("h2", { id: "question-title" }, title),
    h("p", null, text),
    h(
      "div",
      { class: "buttons" },
      button("no", "Cancel", () => answer(false)),
      button("yes", verb, () => answer(true), { class: "danger" }),
    ),
  );
}

function signInForm({ wasWrong }) {
  const onsubmit = (event) => {
    event.preventDefault();
    giveToken(event.target.elements.token.value);
  };
  const attributes = { name: "token", type: "password", pattern: "[!-~]+", title: "ASCII, without spaces" };
  return h(
    "form",
    { onsubmit },
    h("h2", { id: "sign-in-title" }, "This controller needs its token"),
    h("label", null, "The value of the option api_token", h("input", { ...attributes, required: true })),
    h("p", { id: "sign-in-problem", class: "bad", role: "alert" }, wasWrong && "That token is wrong."),
    h("button", { class: "primary" }, "Connect"),
  );
}
