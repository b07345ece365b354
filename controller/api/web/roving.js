// Lets Tab pass a long list in one step: only the buttons of its current row are stops.

/**
 * Returns a function through which to change the rows. If a change removes the row that has the focus,
 * the focus goes to the row that takes its place, or else to `fallback`.
 */
export function roveIn(list, fallback) {
  let current = null;
  const makeCurrent = (row) => {
    current = row;
    for (const button of list.querySelectorAll("button")) button.tabIndex = row.contains(button) ? 0 : -1;
  };
  list.addEventListener("focusin", (event) => makeCurrent(event.target.closest("[data-id]")));
  list.addEventListener("keydown", (event) => {
    const row = {
      ArrowDown: current.nextElementSibling,
      ArrowUp: current.previousElementSibling,
      Home: list.firstElementChild,
      End: list.lastElementChild,
    }[event.key];
    if (row) {
      event.preventDefault();
      row.querySelector("button").focus();
    }
  });
  return (change) => {
    const hadFocus = list.contains(document.activeElement);
    const position = Math.max(0, [...list.children].indexOf(current));
    change();
    makeCurrent(current?.isConnected ? current : (list.children[position] ?? list.lastElementChild));
    if (hadFocus && !list.contains(document.activeElement)) (current?.querySelector("button") ?? fallback).focus();
  };
}
