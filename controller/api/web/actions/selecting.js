// Changes what the user looks at.

import { highlightOf, keyOf, SELECTION_PARTS } from "../model/selection.js";
import { state, update, watch } from "../state.js";
import { revealSelection } from "./camera.js";

export function followSelection() {
  watch(SELECTION_PARTS, (parts) => {
    const highlight = highlightOf(parts);
    if (JSON.stringify(highlight) !== JSON.stringify(state.highlight)) update({ highlight });
  });
}

/** Reports on other things have been seen by now, unless their actions are still under way. */
export function select(selection) {
  const key = keyOf(selection);
  if (key !== keyOf(state.selection)) {
    const kept = Object.entries(state.reports).filter(([about, report]) => about === key || report.isPending);
    update({
      selection,
      reports: Object.fromEntries(kept),
      chosenFlow: null,
      pairPaths: null,
      linkHistory: null,
    });
  }
  update({
    pin: null,
    drainTimes: null,
    listedSwitch: selection?.kind === "node" ? selection.id : state.listedSwitch,
  });
  revealSelection();
}

export const toggle = (subject) => select(keyOf(subject) === keyOf(state.selection) ? null : subject);

/** On a small screen, the part of the page with this id may be out of sight. */
export const seek = (id) => update({ sought: { id } });

export const chooseTab = (tab) => update({ tab, tabSearch: "", sorting: null });

export function turnTo(tab) {
  chooseTab(tab);
  update({ isTabTall: true });
  seek("records");
}

/** Figures come largest first, and words in their order. A second click turns that round. */
export function sortBy(head, isFigure) {
  update({
    sorting: { head, isDescending: state.sorting?.head === head ? !state.sorting.isDescending : isFigure },
  });
}

export const searchTab = (tabSearch) => update({ tabSearch });
export const searchFlows = (flowSearch) => update({ flowSearch });
export const aimAtFlows = (isAimingAtFlows) => update({ isAimingAtFlows });
export const chooseMeasure = (measure) => update({ measure });
export const chooseTimelineHours = (timelineHours) => update({ timelineHours });
export const toggleTabHeight = () => update({ isTabTall: !state.isTabTall });
