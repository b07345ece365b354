// Starts the page. What the controller says and what the user does both go into `state.js`, and views draw
// that.
//
//   api/      reads the controller, and updates the state
//   actions/  carry out what the user asks for, and update the state
//   views/    draw the state, and hand clicks and keys to actions; map/ does so for the map
//   model/    has the pure functions that they all share

import { escape } from "./actions/escape.js";
import { followSelection } from "./actions/selecting.js";
import { startPolling } from "./api/polling.js";
import { showMap } from "./map/view.js";
import { watch } from "./state.js";
import { showDialogs } from "./views/dialogs.js";
import { bringIntoView, byId } from "./views/dom.js";
import { showFlows } from "./views/flows.js";
import { showForm } from "./views/form.js";
import { showHeader } from "./views/header.js";
import { showInspector } from "./views/inspector.js";
import { showReportsFromElsewhere } from "./views/reports.js";
import { showTabs } from "./views/tabs.js";

followSelection();
showHeader();
showMap();
showFlows();
showForm();
showInspector();
showTabs();
showReportsFromElsewhere();
showDialogs();
watch(["sought"], ({ sought }) => sought && bringIntoView(byId(sought.id)));

document.addEventListener("keydown", (event) => event.key === "Escape" && escape());
startPolling();
