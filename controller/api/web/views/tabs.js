// The panel below the map, whose tabs hold the tables and charts.

import { chooseTab, searchTab, toggleTabHeight } from "../actions/selecting.js";
import { exact } from "../model/format.js";
import { watch } from "../state.js";
import { button, choice, lack, searchBox } from "./controls.js";
import { byId, h, render } from "./dom.js";
import { engineeringTab, eventsTab, warningsTab } from "./tabs/log.js";
import { matrixTab } from "./tabs/matrix.js";
import { drainsTab, hostsTab, linksTab, routesTab, switchesTab } from "./tabs/network.js";
import { groupsTab, rulesTab, traceTab } from "./tabs/rules.js";
import { timelineTab } from "./tabs/timeline.js";

/**
 * A tab can `draw` once its `source` is in the state, and `reads` those other parts. Some `need` one to be
 * offered.
 */
const TABS = {
  events: { title: "Events", draw: eventsTab, source: "events" },
  warnings: { title: "Warnings", draw: warningsTab, source: "warnings" },
  traffic: { title: "Traffic", draw: matrixTab, source: "traffic", reads: ["network"] },
  engineering: { title: "Engineering", draw: engineeringTab, source: "moves", reads: ["health"] },
  routes: { title: "Routes", draw: routesTab, source: "routes" },
  timeline: { title: "Timeline", draw: timelineTab, source: "bookings", reads: ["drains", "timelineHours"] },
  drains: { title: "Drains", draw: drainsTab, source: "drains" },
  switches: { title: "Switches", draw: switchesTab, source: "network" },
  links: { title: "Links", draw: linksTab, source: "network" },
  hosts: { title: "Hosts", draw: hostsTab, source: "network" },
  rules: { title: "Rules", draw: rulesTab, source: "rules", reads: ["listedSwitch"], needs: "listedSwitch" },
  groups: {
    title: "Groups",
    draw: groupsTab,
    source: "groups",
    reads: ["listedSwitch"],
    needs: "listedSwitch",
  },
  trace: { title: "Trace", draw: traceTab, source: "traces", needs: "traces" },
};

export function showTabs() {
  watch(["tab", "tabSearch", "isTabTall", "warnings", "listedSwitch", "traces"], drawBar);
  for (const [name, { draw, source, reads = [] }] of Object.entries(TABS)) {
    watch(["tab", "tabSearch", "sorting", "selection", "troubles", source, ...reads], (state) => {
      if (state.tab !== name) return;
      render(
        byId("tab"),
        h("div", { key: name }, lack(state[source], state.troubles[source]) ?? draw(state)),
      );
    });
  }
}

function drawBar(state) {
  const offered = Object.entries(TABS).filter(([, { needs }]) => !needs || state[needs]);
  const options = offered.map(([name, { title }]) => [
    name,
    [title, name === "warnings" && badge(state.warnings)],
  ]);
  const resizing = state.isTabTall ? "Give the room back to the map" : "Make this panel taller";
  byId("main").classList.toggle("tall-tab", state.isTabTall);
  render(
    byId("tab-bar"),
    choice("tab", "Tab to show", options, state.tab, chooseTab),
    h(
      "div",
      { class: "tools" },
      searchBox("tab-search", "Search this tab", state.tabSearch, searchTab),
      button("height", state.isTabTall ? "▼" : "▲", toggleTabHeight, {
        title: resizing,
        "aria-label": resizing,
      }),
    ),
  );
}

function badge(warnings) {
  const tone = warnings?.some((line) => line.level === "error") ? "bad" : "warning";
  return warnings?.length > 0 && h("span", { class: `badge ${tone}` }, exact(warnings.length));
}
